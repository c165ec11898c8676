//! What Kubernetes adds to planning.

use foldhash::HashSet;
use stochpack_core::{
    Bin, BinType, Cell, Demand, Error, Plan, Problem, Rebalance, RebalanceOptions, Result, Rule,
    Settings, SizeQuestion, Sizing,
};

use super::consolidate::Drainer;
use super::details::{CPU_REQUESTS, Details, MEM_REQUESTS};
use super::notes::{self, note, text};
use super::proposal::{is_by_totals, propose};
use super::subset::{only_running, rebuilt};
use super::{NAME, script, types};
use crate::cluster::{Case, Folder, Offer, Platform, Run, Script, TypeColumns, pin_in_place};
use crate::error::listed;

/// An answer that is only there to compare with gets this share of the effort.
const ASIDE_EFFORT: f64 = 0.25;
const BY_USAGE: &str = "By usage alone, CPU and memory requests are ignored: it is what right-sized requests would allow.";

#[derive(Debug)]
pub(crate) struct KubernetesPlatform;

impl Platform for KubernetesPlatform {
    fn name(&self) -> &'static str {
        NAME
    }

    fn scripts(&self) -> &'static [&'static str] {
        &["kubectl", "kubevirt"]
    }

    fn script(&self, script: &Script) -> crate::Result<String> {
        script::write(script, &script.folder.details()?)
    }

    /// Only VMs can be steered, so a plan for them must not count on a pod moving.
    fn stay_put(&self, case: &Case, run: Run) -> Result<Vec<String>> {
        if run.consolidates {
            return Ok(Vec::new());
        }
        let details: Details = case.folder.details()?;
        let has_vms = details.services.values().any(|facts| facts.vm.is_some());
        let services = case.problem.demand().services().iter();
        let pods = services.filter(|service| !details.is_vm(service));
        Ok(pods.filter(|_| has_vms || run.is_recurring).cloned().collect())
    }

    fn type_columns(&self, demand: &Demand) -> TypeColumns {
        types::columns(demand)
    }

    fn types(&self, folder: &Folder, offers: &[Offer], demand: &Demand) -> Result<Vec<BinType>> {
        let details: Details = folder.details()?;
        offers.iter().map(|offer| details.bin_type(offer, demand)).collect()
    }

    fn refit(
        &self,
        folder: &Folder,
        rules: &mut [Rule],
        types: &[BinType],
        zones: &[String],
    ) -> Result<Vec<String>> {
        Ok(folder.details::<Details>()?.refit(rules, types, zones))
    }

    fn evaluate(&self, case: &Case, bin_of: &[Option<usize>]) -> Result<Plan> {
        let mut plan = only_running(case, bin_of, |case, bin_of| {
            stochpack_core::evaluate(case.problem, bin_of, case.settings)
        })?;
        plan.warnings.extend(left_pending(case, bin_of));
        plan.notes.extend(notes::riskiest_nodes(&plan, &case.folder.details()?));
        Ok(plan)
    }

    fn rebalance(
        &self,
        case: &Case,
        current: &[Option<usize>],
        options: &RebalanceOptions,
    ) -> Result<Rebalance> {
        let details: Details = case.folder.details()?;
        let solve = |case: &Case, current: &[Option<usize>]| {
            if options.consolidate {
                consolidate(case, &details, current, options)
            } else {
                improve(case, &details, current, options)
            }
        };
        // A pod is usually pending because there is no room for it, which must not stop all planning.
        match solve(case, current) {
            Err(Error::Impossible(_) | Error::NoneFound(_)) if current.contains(&None) => {
                let mut answer = only_running(case, current, solve)?;
                answer.plan.warnings.extend(left_pending(case, current));
                Ok(answer)
            }
            answer => answer,
        }
    }

    fn size(&self, case: &Case, question: &SizeQuestion, _: &[Offer]) -> Result<Sizing> {
        let mut sizing = stochpack_core::size(case.problem, question, case.settings)?;
        let counts_nodes =
            matches!(question, SizeQuestion::CheapestMix { .. } | SizeQuestion::FewestBins { .. });
        if let Some((problem, settings)) = by_usage_alone(case)?.filter(|_| counts_nodes) {
            let row = |basis: &str, sizing: &Sizing| {
                let figures =
                    [sizing.bin_count as f64].into_iter().chain(sizing.price).map(Cell::Number);
                [text(basis)].into_iter().chain(figures).collect()
            };
            let mut rows = vec![row("requests and usage", &sizing)];
            rows.extend(
                stochpack_core::size(&problem, question, &settings)
                    .map(|other| row("usage alone", &other)),
            );
            let columns =
                &["sized by", "nodes", "price"][..2 + usize::from(sizing.price.is_some())];
            sizing.plan.notes.push(note("Requests against usage", BY_USAGE, columns, rows));
        }
        sizing.plan.notes.extend(notes::costly_requests(&sizing.plan));
        Ok(sizing)
    }
}

impl Details {
    fn empty_dir_warning(&self, answer: &Rebalance) -> Option<String> {
        let has_one = |service: &&String| {
            self.services.get(*service).is_some_and(|facts| facts.has_empty_dir)
        };
        let pods = listed(answer.moves.iter().map(|step| &step.service).filter(has_one));
        (!pods.is_empty()).then(|| {
            format!("kubectl drains pods with emptyDir volumes only if --script kubectl is given --delete-emptydir-data: {pods}")
        })
    }

    pub(super) fn is_vm(&self, service: &str) -> bool {
        self.services.get(service).is_some_and(|facts| facts.vm.is_some())
    }
}

fn left_pending(case: &Case, current: &[Option<usize>]) -> Option<String> {
    let services = case.problem.demand().services().iter().zip(current);
    let pending = listed(services.filter(|(_, node)| node.is_none()).map(|(service, _)| service));
    (!pending.is_empty()).then(|| format!("pending, and left out of this plan: {pending}"))
}

/// The problem as if no pod requested CPU or memory; `None` if usage is unknown.
fn by_usage_alone(case: &Case) -> Result<Option<(Problem, Settings)>> {
    let demand = case.problem.demand();
    if demand.timeline().is_none() {
        return Ok(None);
    }
    let is_lifted =
        |resource: usize| [CPU_REQUESTS, MEM_REQUESTS].contains(&&*demand.resources()[resource]);
    let mut settings = case.settings.clone();
    settings.effort *= ASIDE_EFFORT;
    let unasked = rebuilt(demand, |_| true, is_lifted)?;
    Ok(Some((case.terms.clone().problem(unasked)?, settings)))
}

/// A plain rebalancing. Drains are checked against the scheduler.
fn improve(
    case: &Case,
    details: &Details,
    current: &[Option<usize>],
    options: &RebalanceOptions,
) -> Result<Rebalance> {
    let mut answer = stochpack_core::rebalance(case.problem, current, options, case.settings)?;
    let mut pod_moves = answer.moves.iter().filter(|step| !details.is_vm(&step.service)).peekable();
    if pod_moves.peek().is_some() {
        let evicts = pod_moves.any(|step| options.drain.contains(&step.from));
        if evicts {
            Drainer::new(case, details, current, &answer)?.require_drainable(&options.drain)?;
        }
        let text =
            "the scheduler places pods, and ignores this plan: its moves show what is possible";
        answer.plan.warnings.push(text.into());
    }
    if !options.drain.is_empty() {
        answer.plan.warnings.extend(details.empty_dir_warning(&answer));
    }
    answer.emptied = Some(options.drain.clone()).filter(|drain| !drain.is_empty());
    Ok(answer)
}

fn consolidate(
    case: &Case,
    details: &Details,
    current: &[Option<usize>],
    options: &RebalanceOptions,
) -> Result<Rebalance> {
    // The pods of a node that must stay have no reason to leave it.
    let is_kept =
        |bin: &Bin| details.nodes.get(&bin.name).is_some_and(|facts| facts.keep.is_some());
    let stays = |node: usize| {
        is_kept(&case.terms.bins[node]) && !options.drain.contains(&case.terms.bins[node].name)
    };
    let services = case.problem.demand().services().iter().zip(current);
    let staying: Vec<_> = services
        .filter(|(_, node)| node.is_some_and(stays))
        .map(|(name, _)| name.clone())
        .collect();
    let terms = pin_in_place(case, current, &staying);
    let problem = terms.clone().problem(case.problem.demand().clone())?;
    let case = &Case { terms: &terms, problem: &problem, ..*case };

    let kept: HashSet<_> =
        case.terms.bins.iter().filter(|bin| is_kept(bin)).map(|bin| &bin.name).collect();
    let left = |answer: &Rebalance| {
        let gone = answer.emptied.iter().flatten().filter(|node| !kept.contains(node));
        Cell::Number((case.terms.bins.len() - gone.count()) as f64)
    };
    let ideal = propose(case, current, options, &kept)?;
    let packed = left(&ideal);
    let basis = if is_by_totals(case, options) {
        "at least, by the totals"
    } else {
        "if every pod could be steered"
    };
    let mut answer = Drainer::new(case, details, current, &ideal)?.consolidate(ideal, options)?;
    let mut rows = vec![
        vec![text("today"), Cell::Number(case.terms.bins.len() as f64)],
        vec![text("as the scheduler would place the pods"), left(&answer)],
        vec![text(basis), packed],
    ];
    let by_usage = by_usage_alone(case)?;
    if let Some((problem, settings)) = &by_usage {
        let other = propose(&Case { problem, settings, ..*case }, current, options, &kept);
        rows.extend(other.map(|other| vec![text("the same, by usage alone"), left(&other)]));
    }
    let explanation = if by_usage.is_some() { BY_USAGE } else { "" };
    answer.plan.warnings.extend(details.empty_dir_warning(&answer));
    answer.plan.notes.push(note("Nodes needed", explanation, &["basis", "nodes"], rows));
    answer.plan.notes.extend(notes::costly_requests(&answer.plan));
    Ok(answer)
}
