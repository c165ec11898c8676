//! Reading tables, through the public API.

mod asides;
mod cells;
mod fast_lane;
mod formats;
mod layouts;
mod limits;
mod mangled;
mod spellings;
mod support;
mod tables;
mod times;
mod units;
mod workbooks;
