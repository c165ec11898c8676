//! The columns of a table of rules that name groups, and the slips that people make in them.

use foldhash::HashSet;
use stochpack_core::Rule;

use super::list;
use crate::Result;
use crate::error::{listed, quoted};
use crate::table::row::Row;
use crate::table::{Table, words};

/// A kind of group: the keys of its column, and its place in a rule.
type Group = (&'static [&'static str], fn(&mut Rule) -> &mut Vec<String>);
pub(crate) const GROUPS: [Group; 6] = [
    (&["together", "affinity"], |rule| &mut rule.together),
    (&["apart", "antiaffinity"], |rule| &mut rule.apart),
    (&["apartbyzone"], |rule| &mut rule.apart_by_zone),
    (&["spread"], |rule| &mut rule.spread),
    (&["preferapart"], |rule| &mut rule.prefer_apart),
    (&["prefertogether"], |rule| &mut rule.prefer_together),
];

/// Where a table has each of [`GROUPS`].
pub(super) type Columns = [Option<usize>; GROUPS.len()];

/// The groups in a cell. `false` would otherwise be the name of a group.
pub(super) fn names(table: &Table, row: &Row, column: Option<usize>) -> Result<Vec<String>> {
    let Some(column) = column else { return Ok(Vec::new()) };
    let text = row.get(column).text();
    if ["false", "no"].iter().any(|word| word.eq_ignore_ascii_case(text.trim())) {
        let fault = format!(
            "{} would be the name of a group; leave the cell empty for no rule, and give the \
             members of a group one name, such as shop",
            quoted(&text)
        );
        return Err(table.error(row, column, fault));
    }
    list(table, row, Some(column))
}

/// Warns of the groups in `rules` that cannot be what was meant. `others` may be members too.
pub(super) fn warn(
    table: &Table,
    columns: &Columns,
    rules: &mut [Rule],
    others: &mut [Rule],
    services: &HashSet<&String>,
) {
    let named = |rules: &mut [Rule]| {
        GROUPS.map(|(_, of)| rules.iter_mut().flat_map(|rule| of(rule).clone()).collect::<Vec<_>>())
    };
    let (groups, other_groups) = (named(rules), named(others));
    let lookalikes = words::lookalikes("groups", groups.iter().flatten());
    lookalikes.into_iter().for_each(|text| table.context.warn(text));
    for ((column, names), others) in columns.iter().zip(&groups).zip(&other_groups) {
        let Some(column) = *column else { continue };
        let own: HashSet<_> = names.iter().collect();
        let members = names.iter().chain(others.iter().filter(|name| own.contains(name)));
        warn_of_column(table, column, members, services);
    }
}

/// `names` has one entry for each member.
fn warn_of_column<'a>(
    table: &Table,
    column: usize,
    names: impl Iterator<Item = &'a String>,
    services: &HashSet<&String>,
) {
    let mut members = indexmap::IndexMap::<_, usize>::new();
    names.for_each(|name| *members.entry(name).or_default() += 1);
    let warn = |text: String| {
        table.context.warn(format!(
            "{}, column {}: {text}",
            table.name,
            quoted(&table.columns[column])
        ));
    };
    let (lists, plain): (Vec<&String>, Vec<_>) =
        members.keys().copied().partition(|name| name.contains([',', ';']));
    if !lists.is_empty() {
        warn(format!("each of {} is read as one group; separate groups by |", listed(lists)));
    }
    if plain.iter().any(|name| *name == "0")
        && plain.iter().all(|name| matches!(&***name, "0" | "1"))
    {
        warn("'0' is read as the name of a group; leave the cell empty for no rule".to_string());
    }
    let lone: Vec<_> = plain.into_iter().filter(|name| members[name] == 1).collect();
    if !lone.is_empty() {
        let advice = if lone.iter().any(|name| services.contains(name)) {
            "the cell names a group, not another service: give both services the same group name"
        } else {
            "write the same name in the row of each member"
        };
        warn(format!("groups with one member have no effect: {}; {advice}", listed(lone)));
    }
}
