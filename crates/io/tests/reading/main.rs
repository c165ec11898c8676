//! Reading tables, through the public API.

mod asides;
mod cells;
mod exports;
mod fast_lane;
mod formats;
mod layouts;
mod limits;
mod mangled;
mod nested;
mod not_demand;
mod series;
mod spellings;
mod support;
mod tables;
mod times;
mod units;
mod workbooks;
