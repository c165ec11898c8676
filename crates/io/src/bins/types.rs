//! Reads the kinds of bin that can be bought: a table of bins with a price in each row.

use std::collections::BTreeMap;

use foldhash::HashMap;
use stochpack_core::{BinType, Demand};

use super::columns::{self, Extra};
use crate::error::invalid;
use crate::source::{self, Purpose};
use crate::table::row::Row;
use crate::table::{Table, words};
use crate::{Context, Result, rules};

/// The most rows, which is several times any cloud's catalogue.
const MOST_TYPES: usize = 10_000;

const TYPE: &[&str] =
    &["type", "typename", "instancetype", "nodetype", "hosttype", "machinetype", "model", "sku"];
const PRICE: &[&str] = &["price", "cost", "unitprice", "priceperhour", "pricepermonth"];
const MAX_COUNT: &[&str] = &["maxcount", "maximumcount"];
/// Ignoring this column would buy nodes for pods that cannot run on them.
const TAINTS: &[&str] = &["taints", "taint"];
const SOCKETS: &str = "sockets";

/// The amounts that a table of types gives.
#[derive(Debug, Clone)]
pub struct TypeColumns {
    /// Every row needs a capacity for each of these.
    pub resources: Vec<String>,
    /// Further columns of numbers, which may be absent or empty.
    pub optional: Vec<String>,
}

impl TypeColumns {
    /// A capacity for each of the demand's resources.
    pub fn of(demand: &Demand) -> Self {
        Self { resources: demand.resources().to_vec(), optional: Vec::new() }
    }

    fn advice(&self) -> String {
        let amounts = [&self.resources[..], &self.optional].concat().join(", ");
        format!("use the names {amounts}, price, max_count and max_services")
    }
}

/// One row of a table of types.
#[derive(Debug, Clone)]
pub struct Offer {
    /// Its amounts are those of [`TypeColumns::resources`].
    pub kind: BinType,
    /// `sockets` and the [`TypeColumns::optional`] numbers, where they are filled in.
    pub extra: BTreeMap<String, f64>,
}

pub(crate) fn read(context: &Context, argument: &str, wanted: &TypeColumns) -> Result<Vec<Offer>> {
    let resources = rules::placeholder(&wanted.resources)?;
    let mut table = source::open(context, argument, Purpose::Bins)?;
    let price = table.find(PRICE).ok_or_else(|| {
        table.lacks("'price'", "add a header such as type,capacity,price or type,cpu,mem,price")
    })?;
    if let Some(column) = table.find(TAINTS) {
        let fault = "taints are not read; remove the column, and name the type after one that the \
                     cluster has, whose taints it then takes";
        return Err(table.header_error(column, fault));
    }
    let max_count = table.find(MAX_COUNT);
    let optional = wanted.optional.iter().map(String::as_str).chain([SOCKETS]);
    let optional: Vec<_> =
        optional.filter_map(|name| Some((name, table.find(&[&words::key(name)])?))).collect();
    let numbers = optional.iter().map(|&(_, column)| column).chain([price]).chain(max_count);
    let extra =
        Extra { name: table.find(TYPE), numbers: numbers.collect(), advice: Some(wanted.advice()) };
    extra.numbers.iter().try_for_each(|&column| table.require_single(column))?;
    let columns = columns::find(&mut table, &resources, &extra)?;
    super::check_units(&table, &columns, &resources)?;
    table.require_rows("types")?;
    let (mut offers, mut lines, mut row) = (Vec::new(), HashMap::default(), Row::default());
    while table.next(&mut row)? {
        let bin = super::bin(&mut table, &row, &columns)?;
        if let Some(first) = lines.insert(bin.name.clone(), row.line) {
            return Err(table.repeated(row.line, columns.name, &bin.name, first));
        }
        if offers.len() == MOST_TYPES {
            let place = table.place(row.line);
            return Err(invalid!("{place}: over the limit of {MOST_TYPES} types; list fewer"));
        }
        let mut kind = BinType::new(bin, table.amount(&row, price)?);
        if kind.price.is_nan() {
            let fault = "the price is missing; fill it in or remove the row";
            return Err(table.error(&row, price, fault));
        }
        kind.max_count = super::count(&mut table, &row, max_count)?;
        offers.push(Offer { kind, extra: filled(&mut table, &row, &optional)? });
    }
    Ok(offers)
}

fn filled(
    table: &mut Table,
    row: &Row,
    columns: &[(&str, usize)],
) -> Result<BTreeMap<String, f64>> {
    let mut numbers = BTreeMap::new();
    for &(name, column) in columns {
        let number = table.amount(row, column)?;
        if number == 0.0 {
            return Err(table.error(row, column, "this must be above 0; correct or empty it"));
        }
        numbers.extend((!number.is_nan()).then(|| (name.to_string(), number)));
    }
    Ok(numbers)
}
