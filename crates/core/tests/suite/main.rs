//! Tests of the public interface against independent references.

mod history;
mod normal;
mod paper;
mod rebalance;
mod reference;
mod rules;
mod size;
