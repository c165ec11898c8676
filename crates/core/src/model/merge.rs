//! A forecast of services, as one of units.

use crate::forecast::{Forecast, Kin, Kinship, Outlook, Traits};
use crate::index::{Service, Unit};
use crate::rules::Units;

pub(crate) fn by_unit(forecast: Forecast, units: &Units) -> Forecast<Unit> {
    let scenarios = forecast.weights.len();
    let merge = |outlook: Outlook<Service>| {
        let traits =
            units.all().map(|unit| merged_traits(&outlook, units.services(unit))).collect();
        let kin = units.all().map(|unit| merged_kin(&outlook, units.services(unit))).collect();
        let Outlook { resource, scale, series, kinship, .. } = outlook;
        let series =
            if units.are_single() { series } else { merged_series(&series, scenarios, units) };
        Outlook {
            resource,
            scale,
            series,
            traits,
            kinship: Kinship { factors: kinship.factors, kin },
        }
    };
    Forecast {
        weights: forecast.weights,
        outlooks: forecast.outlooks.into_iter().map(merge).collect(),
    }
}

fn merged_series(series: &[f32], scenarios: usize, units: &Units) -> Vec<f32> {
    let mut merged = vec![0.0; units.count() * scenarios];
    for (unit, sums) in units.all().zip(merged.chunks_mut(scenarios)) {
        for service in units.services(unit) {
            sums.iter_mut()
                .zip(&series[service.number() * scenarios..])
                .for_each(|(sum, x)| *sum += x);
        }
    }
    merged
}

fn merged_traits(outlook: &Outlook<Service>, services: &[Service]) -> Traits {
    services.iter().map(|&service| outlook.traits[service]).fold(Traits::default(), |sum, one| {
        Traits {
            size: sum.size + one.size,
            drift: sum.drift.hypot(one.drift),
            present: sum.present + one.present,
        }
    })
}

fn merged_kin(outlook: &Outlook<Service>, services: &[Service]) -> Kin {
    let mut kin = Kin::new();
    for &(factor, part) in services.iter().flat_map(|&service| &outlook.kinship.kin[service]) {
        match kin.iter_mut().find(|tie| tie.0 == factor) {
            Some(tie) => tie.1 += part,
            None => kin.push((factor, part)),
        }
    }
    kin
}
