//! One amount for each resource, in a flag: `64`, `64,256Gi` or `cpu=64,mem=256Gi`.

use stochpack_core::Demand;

use crate::Context;
use crate::cell::number::flag_amount;
use crate::demand::UNNAMED;
use crate::error::{counted, listed, quoted};
use crate::table::words;

/// The position of the resource that a name stands for: `RAM` finds `mem`.
pub(crate) fn resource_named(demand: &Demand, name: &str) -> Option<usize> {
    let resources = demand.resources();
    let same = resources.iter().position(|known| known.eq_ignore_ascii_case(name.trim()));
    let alike = || resources.iter().position(|known| words::key(known) == words::key(name));
    same.or_else(alike).or_else(|| {
        resources.iter().position(|known| words::resource_of(known) == words::resource_of(name))
    })
}

pub(crate) fn read(context: &Context, text: &str, demand: &Demand) -> Result<Vec<f64>, String> {
    let resources = demand.resources();
    let parts: Vec<_> = text.split(',').collect();
    if parts.len() != resources.len() {
        let (given, wanted) = (counted(parts.len(), "amount"), listed(resources));
        return Err(format!("it has {given}; give one for each resource, in this order: {wanted}"));
    }
    let mut amounts = vec![None; resources.len()];
    for (position, part) in parts.into_iter().enumerate() {
        let (resource, amount) = match part.split_once('=') {
            Some((_, amount)) if resources == [UNNAMED] => (0, amount),
            Some((name, amount)) => {
                let unknown = || {
                    format!(
                        "there is no resource {}; choose from {}",
                        quoted(name),
                        listed(resources)
                    )
                };
                (resource_named(demand, name).ok_or_else(unknown)?, amount)
            }
            None => (position, part),
        };
        let (amount, rate) = flag_amount(amount)?;
        context.note_rate(rate);
        if amounts[resource].replace(amount).is_some() {
            return Err(format!(
                "it gives {} twice; give each resource once",
                quoted(&resources[resource])
            ));
        }
    }
    Ok(amounts.into_iter().flatten().collect())
}
