//! The hosts that can be bought, which a table of types gives in cores.

use stochpack_core::{Bin, BinType, Error, Result};

use super::details::{Details, Hardware};
use super::{CPU, GIB, MEM, RESOURCES, USUAL_RATIO, VCPUS};
use crate::cluster::{Offer, TypeColumns};
use crate::error::quoted;

/// Beyond these, a figure in the table of types must be in another unit.
const MOST_CORES: f64 = 2048.0;
const PLAUSIBLE_MHZ: std::ops::Range<f64> = 100.0..20_000.0;
/// For a type that states no sockets, where there is no host to go by.
const USUAL_SOCKETS: f64 = 2.0;

pub(super) fn columns() -> TypeColumns {
    TypeColumns { resources: vec!["cores".into(), "mem".into()], optional: vec!["mhz".into()] }
}

/// A type's hardware. What it does not state is as on today's hosts; the speed is 0 if unknown.
pub(super) fn hardware(details: &Details, offer: &Offer) -> Result<Hardware> {
    let Bin { name, capacity, .. } = &offer.kind.bin;
    let (cores, memory) = (capacity[CPU], capacity[MEM]);
    // `2.6GHz` is read as hertz.
    let stated =
        offer.extra.get("mhz").map(|&speed| if speed >= 1e6 { speed / 1e6 } else { speed });
    let fault = match stated {
        _ if !(1.0..=MOST_CORES).contains(&cores) => {
            format!("has {cores} cores; give the cores of the whole host")
        }
        _ if memory < GIB => {
            format!("has {memory} bytes of memory; write the unit in the cell, as in 512Gi")
        }
        Some(mhz) if !PLAUSIBLE_MHZ.contains(&mhz) => {
            format!("runs at {mhz} MHz; give the speed of one core, as in 2600 or 2.6GHz")
        }
        _ => {
            let sockets =
                offer.extra.get("sockets").copied().unwrap_or_else(|| usual_sockets(details));
            return Ok(Hardware {
                sockets,
                cores,
                mhz: stated.or(details.mean_mhz()).unwrap_or(0.0),
                memory,
            });
        }
    };
    Err(Error::Invalid(format!("the type {} {fault}", quoted(name))))
}

pub(super) fn usual_sockets(details: &Details) -> f64 {
    let mut sockets: Vec<_> = details.hardware().map(|host| host.sockets).collect();
    sockets.sort_by(f64::total_cmp);
    sockets.get(sockets.len() / 2).copied().unwrap_or(USUAL_SOCKETS)
}

/// The types, with amounts for these resources.
pub(super) fn types(
    details: &Details,
    offers: &[Offer],
    resources: &[String],
) -> Result<Vec<BinType>> {
    let kind = |offer: &Offer| {
        let (mut kind, hardware) = (offer.kind.clone(), hardware(details, offer)?);
        // For each resource: the column that it comes from, and what one of that is worth.
        let source = |name: &String| match RESOURCES
            .iter()
            .position(|known| known.0.eq_ignore_ascii_case(name))
        {
            Some(CPU) if hardware.mhz > 0.0 => Ok((CPU, hardware.mhz)),
            Some(CPU) => {
                Err("the speed of today's hosts is unknown; add a column mhz to the types"
                    .to_string())
            }
            Some(VCPUS) => Ok((CPU, details.vcpu_ratio.unwrap_or(USUAL_RATIO))),
            Some(_) => Ok((MEM, 1.0)),
            None => Err(format!("a VMware host has no {}; plan on cpu and mem", quoted(name))),
        };
        let sources: Vec<_> = resources
            .iter()
            .map(source)
            .collect::<std::result::Result<_, _>>()
            .map_err(Error::Invalid)?;
        for amounts in [&mut kind.bin.capacity, &mut kind.bin.reserve, &mut kind.bin.min_capacity] {
            *amounts = sources.iter().map(|&(column, worth)| amounts[column] * worth).collect();
        }
        Ok(kind)
    };
    offers.iter().map(kind).collect()
}
