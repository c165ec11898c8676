//! The paper's sorted solution for a cost function of your own.
//!
//! Here a link is billed for the square of its expected utilisation at the 95th percentile.

use stochpack::{Combine, sorted_split};

fn bill(mean: f64, variance: f64, capacity: f64) -> f64 {
    ((mean + 1.645 * variance.sqrt()) / capacity).powi(2) * capacity
}

fn main() -> stochpack::Result<()> {
    let flows =
        [(40.0, 4.0), (35.0, 900.0), (20.0, 1.0), (30.0, 400.0), (25.0, 9.0), (15.0, 200.0)];
    let links = [100.0, 160.0];
    let link_of = sorted_split(&flows, &links, Combine::Sum, bill)?;
    for ((mean, variance), link) in flows.iter().zip(link_of) {
        println!("mean {mean}, variance {variance}: the link of {}", links[link]);
    }
    Ok(())
}
