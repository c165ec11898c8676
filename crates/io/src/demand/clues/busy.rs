//! Finds a processor's time split into states, as `sar`, `vmstat` and Telegraf report it. The
//! states are not resources: together they are one, which is busy whenever it is not idle.

use crate::table::{Content, Table, words};

const WORKING: &[&str] = &["user", "usr", "us", "system", "sys", "sy", "privileged", "kernel"];
const OTHERS: &[&str] = &[
    "nice",
    "ni",
    "iowait",
    "wait",
    "wai",
    "wa",
    "wio",
    "steal",
    "stl",
    "st",
    "irq",
    "softirq",
    "soft",
    "hiq",
    "siq",
    "guest",
    "gnice",
    "guestnice",
    "interrupt",
];
const IDLE: &[&str] = &["idle", "idl", "id"];
/// What may stand beside a state in a column's name, as in `cpu_usage_idle_pct`.
const FILLERS: &[&str] = &["cpu", "usage", "time", "pct", "percent", "percentage", "processor"];
/// Wider tables hold services.
const MOST_COLUMNS: usize = 64;

/// The columns of a processor's states.
#[derive(Debug)]
pub(in crate::demand) struct States {
    /// All of them, and any column that numbers the processors.
    pub(in crate::demand) columns: Vec<usize>,
    pub(in crate::demand) idle: usize,
    /// What the states add up to: 100 or 1.
    pub(in crate::demand) whole: f64,
    /// The column that numbers the processors.
    pub(in crate::demand) processor: Option<usize>,
}

pub(in crate::demand) fn find(table: &Table, rest: &[usize]) -> Option<States> {
    if rest.len() > MOST_COLUMNS {
        return None;
    }
    let named = |list: &[&str]| -> Vec<usize> {
        let is_state = |&column: &usize| {
            let mut parts = words::parts(&table.columns[column]);
            parts.retain(|part| !FILLERS.contains(&&**part));
            list.contains(&&*parts.concat()) && table.content(column) == Content::Numbers
        };
        rest.iter().copied().filter(is_state).collect()
    };
    let working = named(WORKING);
    // `id` is idle time only in the company of `us` and `sy`.
    let is_idle =
        |&column: &usize| !table.keys[column].ends_with("id") || table.find(&["us"]).is_some();
    let idle = named(IDLE).into_iter().rfind(is_idle)?;
    let mut columns = [working.clone(), named(OTHERS), vec![idle]].concat();
    let whole = whole(table, &columns, idle, working.len())?;
    let numbers_processors = |&column: &usize| {
        let is_mark = |text: &str| text == "all" || text.parse::<i16>().is_ok();
        matches!(&*table.keys[column], "cpu" | "core" | "cpuid")
            && !table.is_percent(column)
            && table.distinct(column).iter().filter(|text| !is_mark(text)).count() <= 1
            && table.distinct(column).iter().any(|text| matches!(&**text, "all" | "-1" | "0"))
    };
    let processor = rest.iter().copied().find(numbers_processors);
    columns.extend(processor);
    // A column for the load itself needs no working out.
    let is_load = |c: &usize| {
        !columns.contains(c)
            && table.content(*c) == Content::Numbers
            && words::resource_of(&table.columns[*c]) == "cpu"
            && !words::has_part(&table.columns[*c], &["cpus", "vcpus"])
    };
    (!rest.iter().any(is_load)).then_some(States { columns, idle, whole, processor })
}

/// Whether these are a processor's states without idle time, and so cannot be services.
pub(in crate::demand) fn lack_idle(table: &Table, columns: &[usize]) -> bool {
    let count = |list: &[&str]| {
        columns.iter().filter(|&&column| list.contains(&&*table.keys[column])).count()
    };
    columns.len() <= MOST_COLUMNS && count(WORKING) >= 2 && count(OTHERS) >= 2
}

/// What stands for all of the time, if the figures show it or the name says so.
fn whole(table: &Table, states: &[usize], idle: usize, working: usize) -> Option<f64> {
    let sum = |row: &crate::table::row::Row| -> Option<f64> {
        states.iter().map(|&column| row.get(column).rough_number()).sum()
    };
    let mut sums: Vec<_> = table.sample().take(50).filter_map(sum).collect();
    sums.sort_by(f64::total_cmp);
    let usual = *sums.get(sums.len() / 2)?;
    let (low, high) = (sums[sums.len() / 10], sums[sums.len() * 9 / 10]);
    // Beside both user and system time, the rarer states may be missing.
    let least = if working > 1 { 0.85 } else { 0.98 };
    let adds_up = |whole: &f64| working > 0 && low >= least * whole && high <= 1.05 * whole;
    let name = &table.columns[idle];
    let is_percent = table.is_percent(idle) && !words::has_part(name, &["disk"])
        || words::has_part(name, &["usage"]);
    let has_signs = table.sample().take(50).any(|row| row.get(idle).text().ends_with('%'));
    let stated = if has_signs { 1.0 } else { 100.0 };
    let is_stated = is_percent && name != "idle" && usual <= 1.1 * stated;
    [100.0, 1.0].into_iter().find(adds_up).or(is_stated.then_some(stated))
}
