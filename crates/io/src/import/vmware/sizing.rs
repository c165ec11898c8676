//! Answers "what do I buy?", beside today's hosts and beside what a vCPU ratio would buy.

use std::collections::BTreeMap;

use stochpack_core::{BinType, Cell, Demand, Error, Note, Result, SizeQuestion, Sizing};

use super::details::{Details, Hardware};
use super::{GIB, MEM, RESOURCES, USUAL_RATIO, VCPUS, offers};
use crate::cluster::{Case, Offer, Terms, permits};
use crate::error::quoted;

/// A VM can have as many vCPUs as its host has threads, and a new host is taken to have two a core.
const THREADS_PER_CORE: f64 = 2.0;

pub(super) fn size(case: &Case, question: &SizeQuestion, offers: &[Offer]) -> Result<Sizing> {
    let details: Details = case.folder.details()?;
    let mut rows: Vec<_> = today(&details).into_iter().collect();
    let SizeQuestion::CheapestMix { types, risk, survive } = question else {
        let mut sizing = stochpack_core::size(case.problem, question, case.settings)?;
        sizing.plan.notes.extend((!rows.is_empty()).then(|| note(rows, String::new())));
        return Ok(sizing);
    };
    let hardware =
        |offer: &Offer| Ok((offer.kind.bin.name.clone(), offers::hardware(&details, offer)?));
    let hardware = offers.iter().map(hardware).collect::<Result<_>>()?;
    let shop = Shop { case, details: &details, offers, hardware, risk: *risk, survive: *survive };
    let demand = case.problem.demand();
    let mut sizing = shop.buy(demand.clone(), case.terms.clone(), types.clone())?;
    let by_ratio = format!("{} vCPUs for each core", details.vcpu_ratio.unwrap_or(USUAL_RATIO));
    if demand.timeline().is_none() {
        rows.push(shop.row(&format!("this plan: {by_ratio}"), &sizing));
    } else {
        rows.push(shop.row("this plan", &sizing));
        match shop.buy_by_ratio() {
            Ok(other) => rows.push(shop.row(&by_ratio, &other)),
            Err(error) => sizing
                .plan
                .warnings
                .push(format!("there is no answer at {by_ratio} to compare with: {error}")),
        }
    }
    sizing.plan.notes.push(note(rows, shop.assumptions()));
    Ok(sizing)
}

fn note(rows: Vec<Vec<Cell>>, assumptions: String) -> Note {
    let mut note = Note::default();
    note.title = "Hosts and licences".into();
    note.text = format!("At least 16 cores are licensed for each socket.{assumptions}");
    let columns = ["answer", "hosts", "cores", "licensed cores", "memory (GiB)", "price"];
    (note.columns, note.rows) = (columns.map(String::from).into(), rows);
    note
}

fn row(name: &str, hosts: impl Iterator<Item = Hardware> + Clone, price: Option<f64>) -> Vec<Cell> {
    let total =
        |amount: fn(Hardware) -> f64| Cell::Number(hosts.clone().map(amount).sum::<f64>().round());
    vec![
        Cell::Text(name.into()),
        total(|_| 1.0),
        total(|host| host.cores),
        total(Hardware::licensed_cores),
        total(|host| host.memory / GIB),
        price.map_or(Cell::Text(String::new()), Cell::Number),
    ]
}

fn today(details: &Details) -> Option<Vec<Cell>> {
    (!details.hosts.is_empty()).then(|| row("today's hosts", details.hardware(), None))
}

/// What can be bought, and what is asked of it.
struct Shop<'a> {
    case: &'a Case<'a>,
    details: &'a Details,
    offers: &'a [Offer],
    /// By the type's name.
    hardware: BTreeMap<String, Hardware>,
    risk: f64,
    survive: usize,
}

impl Shop<'_> {
    fn buy(&self, demand: Demand, mut terms: Terms, mut types: Vec<BinType>) -> Result<Sizing> {
        self.keep_failover_shares(&mut types, demand.resources());
        terms.bins = types.iter().map(|kind| kind.bin.clone()).collect();
        self.keep_wide_vms_off_small_types(&mut terms, demand.services())?;
        let question = SizeQuestion::CheapestMix { types, risk: self.risk, survive: self.survive };
        stochpack_core::size(&terms.problem(demand)?, &question, self.case.settings)
    }

    /// HA's percentages hold on the new hosts too, unless `--survive` keeps that room already.
    fn keep_failover_shares(&self, types: &mut [BinType], resources: &[String]) {
        let Some([cpu, mem]) = self.details.failover_shares.filter(|_| self.survive == 0) else {
            return;
        };
        for BinType { bin, .. } in types {
            for (resource, name) in resources.iter().enumerate() {
                let share = if name == RESOURCES[MEM].0 { mem } else { cpu };
                bin.reserve[resource] += share * bin.usable(resource);
            }
        }
    }

    fn keep_wide_vms_off_small_types(&self, terms: &mut Terms, services: &[String]) -> Result<()> {
        let vcpus = |service: &String| self.details.vms.get(service).map_or(0.0, |vm| vm.vcpus);
        let threads = |kind: &String| self.hardware[kind].cores * THREADS_PER_CORE;
        let fewest = self.hardware.keys().map(threads).fold(f64::INFINITY, f64::min);
        let mut homeless = None;
        terms.change(services.iter().filter(|service| vcpus(service) > fewest), |rule, bins| {
            let fitting = bins
                .iter()
                .filter(|bin| permits(rule, bin) && threads(&bin.name) >= vcpus(&rule.service));
            rule.allow = fitting.map(|bin| bin.name.clone()).collect();
            if rule.allow.is_empty() {
                homeless = Some(rule.service.clone());
            }
        });
        homeless.map_or(Ok(()), |service| {
            let (name, vcpus) = (quoted(&service), vcpus(&service));
            Err(Error::Impossible(format!(
                "no type has the threads for the {vcpus} vCPUs of {name}; add one with more cores"
            )))
        })
    }

    /// The same question with every VM at its configured size.
    fn buy_by_ratio(&self) -> Result<Sizing> {
        let is_vm = |service: &String| self.details.vms.contains_key(service);
        let vms: Vec<_> = self
            .case
            .problem
            .demand()
            .services()
            .iter()
            .filter(|service| is_vm(service))
            .cloned()
            .collect();
        let steady = |resource: usize, sizes: Vec<f64>| {
            Demand::summary(RESOURCES[resource].0, vms.clone(), sizes, vec![0.0; vms.len()])
        };
        let (memory, vcpus) =
            vms.iter().map(|vm| &self.details.vms[vm]).map(|vm| (vm.memory, vm.vcpus)).unzip();
        let demand = steady(MEM, memory)?.join(steady(VCPUS, vcpus)?)?;
        let mut rules = self.case.terms.rules.clone();
        rules.retain(|rule| is_vm(&rule.service));
        rules.iter_mut().for_each(|rule| rule.size = None);
        let terms = Terms { rules, limit: demand.resources().to_vec(), ..Terms::default() };
        let types = offers::types(self.details, self.offers, demand.resources())?;
        self.buy(demand, terms, types)
    }

    fn row(&self, name: &str, sizing: &Sizing) -> Vec<Cell> {
        let counts = sizing.counts.iter().flatten();
        row(
            name,
            counts.flat_map(|(kind, &count)| std::iter::repeat_n(self.hardware[kind], count)),
            sizing.price,
        )
    }

    fn assumptions(&self) -> String {
        let lacks =
            |column: &str| self.offers.iter().any(|offer| !offer.extra.contains_key(column));
        let has_history = self.case.problem.demand().timeline().is_some();
        let mut text = String::new();
        if lacks("sockets") {
            text += &format!(
                " A type that states no sockets is taken to have {}.",
                offers::usual_sockets(self.details)
            );
        }
        text += match has_history {
            true => {
                " CPU is counted in MHz. That equal MHz do equal work on another processor is an assumption. The ratio's answer takes the VMs as they are configured today."
            }
            false => {
                " That a new core does the work of a present one, at equal MHz, is an assumption."
            }
        };
        if let Some(mhz) = self.details.mean_mhz().filter(|_| has_history && lacks("mhz")) {
            text +=
                &format!(" A type that states no mhz is taken to run at today's mean, {mhz:.0}.");
        }
        text
    }
}
