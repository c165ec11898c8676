//! The flags that say what `--risk` promises, for `size` and `rebalance`.

use stochpack_core::Settings;
use stochpack_report::Outcome;

use crate::idle_flags::Idle;
use crate::request::Session;

#[derive(Debug, clap::Args)]
pub struct Promise {
    /// The risk must also hold after this many bins, or with "zone" any one zone, are lost and
    /// their services placed again
    #[arg(long, value_name = "N|zone", value_parser = loss, requires = "risk")]
    survive: Option<Loss>,
    /// Meet the risk on the history as given, with no margin for the demand to come
    #[arg(long)]
    as_seen: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Loss {
    Bins(usize),
    Zone,
}

fn loss(text: &str) -> Result<Loss, &'static str> {
    if text.eq_ignore_ascii_case("zone") {
        return Ok(Loss::Zone);
    }
    text.parse().map(Loss::Bins).map_err(|_| "give a number of bins, or \"zone\"")
}

impl Promise {
    /// How many may be lost, and the settings that say of what.
    pub fn resolve(&self, session: &Session, mut settings: Settings) -> (usize, Settings) {
        (settings.as_seen, settings.survive_zones) =
            (self.as_seen, self.survive == Some(Loss::Zone));
        let lost = match self.survive {
            Some(Loss::Bins(count)) => count,
            Some(Loss::Zone) => 1,
            None => session.survive().unwrap_or(0),
        };
        (lost, settings)
    }

    pub fn idle_flags(&self, has_risk: bool, outcome: &Outcome) -> Vec<Idle> {
        let plan = outcome.plan();
        let as_seen = match (has_risk, &plan.forecast) {
            (false, _) => Some("only --risk gets a margin"),
            (true, None) => Some("only a history gets a margin"),
            (true, Some(_)) => None,
        };
        let has_zones = plan.placement.problem().bins().iter().any(|bin| bin.zone.is_some());
        let zone = (self.survive == Some(Loss::Zone) && !has_zones)
            .then_some(("\"zone\" in --survive", "no bin has a zone; one bin is lost"));
        as_seen
            .filter(|_| self.as_seen)
            .map(|why| ("--as-seen", why))
            .into_iter()
            .chain(zone)
            .collect()
    }
}
