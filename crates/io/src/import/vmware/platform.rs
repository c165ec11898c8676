//! What VMware adds to planning.

use stochpack_core::{
    BinType, Demand, Error, Rebalance, RebalanceOptions, Result, SizeQuestion, Sizing,
};

use super::details::Details;
use super::{PLATFORM, offers, script, sizing};
use crate::cluster::{Case, Folder, Offer, Platform, Script, TypeColumns};
use crate::error::listed;

#[derive(Debug)]
pub(crate) struct VmwarePlatform;

impl Platform for VmwarePlatform {
    fn name(&self) -> &'static str {
        PLATFORM
    }

    fn scripts(&self) -> &'static [&'static str] {
        &["govc", "powercli"]
    }

    fn script(&self, script: &Script) -> crate::Result<String> {
        script::write(script)
    }

    fn type_columns(&self, _demand: &Demand) -> TypeColumns {
        offers::columns()
    }

    fn types(&self, folder: &Folder, offers: &[Offer], demand: &Demand) -> Result<Vec<BinType>> {
        offers::types(&folder.details()?, offers, demand.resources())
    }

    /// A VM on an unknown host would be placed as a newcomer, and never moved there.
    fn rebalance(
        &self,
        case: &Case,
        current: &[Option<usize>],
        options: &RebalanceOptions,
    ) -> Result<Rebalance> {
        let details: Details = case.folder.details()?;
        let is_astray = |service: &String| details.vms.get(service).is_some_and(|vm| vm.is_astray);
        let homes = case.problem.demand().services().iter().zip(current);
        let astray = listed(
            homes.filter(|(service, bin)| bin.is_none() && is_astray(service)).map(|home| home.0),
        );
        if !astray.is_empty() {
            return Err(Error::Invalid(format!(
                "this cluster can be sized but not rebalanced: its export does not list the hosts of \
                 {astray}; export it again with the whole vHost sheet"
            )));
        }
        stochpack_core::rebalance(case.problem, current, options, case.settings)
    }

    fn size(&self, case: &Case, question: &SizeQuestion, offers: &[Offer]) -> Result<Sizing> {
        sizing::size(case, question, offers)
    }
}
