//! Tests of the public interface against independent references.

mod buying;
mod history;
mod hours;
mod judgement;
mod layers;
mod normal;
mod paper;
mod promises;
mod rebalance;
mod reference;
mod repairs;
mod rules;
mod size;
mod small;
