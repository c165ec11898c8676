//! Finds several statistics of one series, such as `cpu_min`, `cpu_avg` and `cpu_max`. They are one
//! demand: the average, or the maximum under `--peaks`.

use indexmap::IndexMap;

use super::Clue;
use crate::demand::layout::Origin;
use crate::error::listed;
use crate::table::{Table, words};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Statistic {
    Average,
    Minimum,
    Maximum,
    Count,
    /// A sum, a spread or a percentile.
    Other,
    /// The name has none, as `cpu` beside `cpu_max`.
    Unstated,
}

impl Statistic {
    fn named(word: &str) -> Option<Self> {
        let is_percentile = || {
            let digits = word.strip_prefix('p').or_else(|| word.strip_suffix("th"));
            matches!(digits, Some("50" | "75" | "90" | "95" | "99" | "999"))
        };
        Some(match word {
            "avg" | "average" | "mean" | "mittelwert" | "durchschnitt" => Self::Average,
            "min" | "minimum" | "low" | "lowest" => Self::Minimum,
            "max" | "maximum" | "peak" | "high" | "highest" => Self::Maximum,
            "count" | "samples" | "samplecount" | "cnt" => Self::Count,
            "sum" | "total" | "median" | "last" | "stddev" | "stdev" | "std" | "sd"
            | "deviation" => Self::Other,
            _ if is_percentile() => Self::Other,
            _ => return None,
        })
    }
}

/// The statistic in a name, and the name without it.
fn split(name: &str) -> (Statistic, String) {
    let found = words::part_spans(name)
        .into_iter()
        .filter_map(|span| Some((Statistic::named(&name[span.clone()].to_lowercase())?, span)));
    // In `max_total_cpu` the statistic is the maximum.
    let likeliest =
        found.max_by_key(|(kind, _)| !matches!(kind, Statistic::Other | Statistic::Count));
    let Some((statistic, span)) = likeliest else { return (Statistic::Unstated, name.to_string()) };
    let before = &name[..span.start];
    let standard =
        before.to_ascii_lowercase().rfind("standard").filter(|_| statistic == Statistic::Other);
    let span = standard.unwrap_or(span.start)..span.end;
    let is_mark = |c: char| " _-.:/|,".contains(c);
    let (before, after) = (&name[..span.start], &name[span.end..]);
    let rest = match (before.strip_suffix(['(', '[']), after.strip_prefix([')', ']'])) {
        (Some(before), Some(after)) => [before.trim_end(), after].concat(),
        _ => [before.trim_end_matches(is_mark), after].concat(),
    };
    let rest = rest.trim_matches(is_mark);
    let argument = rest.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    (statistic, argument.unwrap_or(rest.strip_prefix("of ").unwrap_or(rest)).to_string())
}

/// The resource in a name such as `cpu_avg`.
pub(in crate::demand) fn resource_of(name: &str) -> String {
    words::resource_of(&split(name).1)
}

pub(in crate::demand) fn is_average(name: &str) -> bool {
    split(name).0 == Statistic::Average
}

/// Whether the name is a statistic and no more, as `max` is.
pub(in crate::demand) fn is_bare(name: &str) -> bool {
    let (statistic, rest) = split(name);
    statistic != Statistic::Unstated && words::resource_key(&words::words(&rest)).is_empty()
}

/// The positions of the names that differ only in their statistic.
struct Group(Vec<(usize, Statistic)>);

impl Group {
    fn find(&self, wanted: Statistic) -> Option<usize> {
        self.0.iter().find(|member| member.1 == wanted).map(|member| member.0)
    }

    /// The member to read, if the group is one series. `is_below` compares two members' figures.
    fn choice(
        &self,
        peaks: bool,
        may_be_services: bool,
        is_below: &impl Fn(usize, usize) -> bool,
    ) -> Option<usize> {
        let (low, high) = (self.find(Statistic::Minimum), self.find(Statistic::Maximum));
        let average = self.find(Statistic::Average);
        let (plain, has_either) = (self.find(Statistic::Unstated), low.is_some() || high.is_some());
        // With no extremes beside it, an average next to a plain figure is a running one.
        let middle = if has_either { average.or(plain) } else { plain.or(average) };
        let middle = middle.or(high.filter(|_| low.is_some()))?;
        let is_repeated = |kind| self.0.iter().filter(|member| member.1 == kind).count() > 1;
        let has_both = low.is_some() && high.is_some();
        let is_likely = match (average.is_some(), may_be_services) {
            (true, true) => has_either || self.find(Statistic::Count).is_some(),
            (true, false) => true,
            (false, true) => has_both && plain.is_some(),
            (false, false) => has_either,
        };
        let is_ordered = low.is_none_or(|low| is_below(low, middle))
            && high.is_none_or(|high| is_below(middle, high));
        // Beside a plain `mem`, `mem_max` may be the limit and not the peak.
        let peak = high.filter(|_| peaks && (average.is_some() || has_both));
        (self.0.len() > 1 && is_likely && is_ordered && !is_repeated(Statistic::Average))
            .then_some(peak.unwrap_or(middle))
    }
}

/// Keeps one of each series' statistics, under the series' name. Each item is a number, which
/// `is_below` takes, and a name.
pub(in crate::demand) fn keep_one(
    table: &Table,
    items: &mut Vec<(usize, String)>,
    may_be_services: bool,
    is_below: impl Fn(usize, usize) -> bool,
    origin: Origin,
) {
    let splits: Vec<_> = items.iter().map(|(_, name)| split(name)).collect();
    if splits.iter().all(|(statistic, _)| *statistic == Statistic::Unstated) {
        return;
    }
    // `worker`, `worker-low` and `worker-high` are three services.
    let is_priority = |(_, name): &(usize, String)| words::has_part(name, &["low", "high"]);
    let has_average = splits.iter().any(|(statistic, _)| *statistic == Statistic::Average);
    if may_be_services && !has_average && items.iter().any(is_priority) {
        return;
    }
    let groups = groups(&splits, may_be_services);
    let peaks = table.context.options.peaks;
    let is_below = |a: usize, b: usize| is_below(items[a].0, items[b].0);
    let (mut read, mut others) = (Vec::new(), Vec::new());
    for group in groups.values() {
        let Some(choice) = group.choice(peaks, may_be_services, &is_below) else { continue };
        read.push(choice);
        others.extend(group.0.iter().map(|member| member.0).filter(|&member| member != choice));
    }
    if read.is_empty() {
        return;
    }
    let names = |positions: &[usize]| listed(positions.iter().map(|&position| &items[position].1));
    Clue::Statistic { read: names(&read), others: names(&others), peaks }.tell(table, origin);
    read.sort_unstable();
    for (position, (statistic, rest)) in splits.into_iter().enumerate() {
        if statistic == Statistic::Average || read.binary_search(&position).is_ok() {
            items[position].1 = rest;
        }
    }
    others.sort_unstable();
    crate::table::total::remove(items, &others);
}

fn groups(splits: &[(Statistic, String)], may_be_services: bool) -> IndexMap<String, Group> {
    let mut groups = IndexMap::<String, Group>::new();
    for (position, (statistic, rest)) in splits.iter().enumerate() {
        // A bare `Min` belongs with `CounterValue`.
        let is_value = words::parts(rest).last().is_some_and(|last| last == "value");
        let key = match is_value && !may_be_services {
            true => String::new(),
            false => words::parts(rest).join(" "),
        };
        groups.entry(key).or_insert(Group(Vec::new())).0.push((position, *statistic));
    }
    let is_series = |group: &Group| group.0.iter().all(|member| member.1 == Statistic::Unstated);
    match (groups.len(), groups.get_index_of("")) {
        // Beside services, a bare `Average` and `Max` are those of all services.
        (2.., Some(bare)) if may_be_services => drop(groups.shift_remove_index(bare)),
        // Beside one resource, a bare `min` and `max` are its own.
        (2, Some(bare))
            if is_series(&groups[1 - bare]) && groups[bare].find(Statistic::Average).is_none() =>
        {
            let members = std::mem::take(&mut groups[bare].0);
            groups[1 - bare].0.extend(members);
        }
        _ => {}
    }
    groups
}

/// Whether nearly all first cells of one column are at most those of another. Rollups are not
/// always consistent to the last digit.
pub(in crate::demand) fn is_column_below(table: &Table, low: usize, high: usize) -> bool {
    let pairs = table
        .sample()
        .take(50)
        .filter_map(|row| row.get(low).rough_number().zip(row.get(high).rough_number()));
    let above: Vec<_> = pairs.map(|(low, high)| low > high * 1.01).collect();
    above.iter().filter(|&&is_above| is_above).count() * 10 <= above.len()
}
