//! Gathers what a board is proposed from: a table's statistics, and its dimensions.

use std::sync::Arc;

use base::error::Result;
use base::names::fold_case;
use boards::{Board, Dimension, Profiled, likely_key};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use itertools::Itertools;
use storage::Table;
use views::Relationship;

use crate::Warehouse;

const MOST_DIMENSIONS: usize = 8;
const MOST_GUESSES: usize = 24;
/// A join that only its names suggest must find this share of the facts a row.
const MATCHED_SHARE: f64 = 0.5;

fn profiled(table: &Table) -> Vec<Profiled> {
    let column = |(place, field): (usize, &Arc<datafusion::arrow::datatypes::Field>)| {
        let summary = table.summary(place);
        let per_day = match field.data_type() {
            DataType::Date32 => Some(1.0),
            DataType::Timestamp(unit, _) => Some(match unit {
                TimeUnit::Second => 86_400.0,
                TimeUnit::Millisecond => 86_400e3,
                TimeUnit::Microsecond => 86_400e6,
                TimeUnit::Nanosecond => 86_400e9,
            }),
            _ => None,
        };
        Profiled {
            name: field.name().clone(),
            data_type: field.data_type().clone(),
            distinct: summary.distinct.unwrap_or(if *field.data_type() == DataType::Boolean {
                2.0
            } else {
                table.rows as f64
            }),
            days: summary
                .range
                .zip(per_day)
                .map(|((least, greatest), per_day)| (greatest as f64 - least as f64) / per_day),
        }
    };
    table.columns.fields().iter().enumerate().map(column).collect()
}

impl Warehouse {
    pub async fn propose_board(self: &Arc<Self>, table: &str) -> Result<Board> {
        let snapshot = self.snapshot();
        let fact = snapshot.table(table)?;
        let known = self.relationships().await?.into_iter().filter(|own| own.from_table == fact.key);
        let mut joins = known.unique_by(|own| own.from_columns.clone()).collect_vec();
        let smaller = snapshot
            .tables
            .values()
            .filter(|own| own.rows < fact.rows && own.full_name.schema == fact.full_name.schema);
        let guesses = smaller.flat_map(|dimension| {
            let pairs = fact.schema.fields().iter().cartesian_product(dimension.schema.fields().iter());
            pairs.filter(|(own, key)| likely_key(own.name(), &dimension.full_name.name, key.name())).map(
                |(own, key)| Relationship {
                    from_table: fact.key.clone(),
                    from_columns: vec![fold_case(own.name())],
                    to_table: dimension.key.clone(),
                    to_columns: vec![fold_case(key.name())],
                },
            )
        });
        for guess in guesses.take(MOST_GUESSES).collect_vec() {
            let is_new = !joins.iter().any(|own| own.from_columns == guess.from_columns) && !self.was_removed(&guess);
            if is_new
                && let Ok(check) = self.check_keyed(guess.clone()).await
                && check.unique
                && check.matched_rows as f64 >= check.rows as f64 * MATCHED_SHARE
            {
                joins.push(guess);
            }
        }
        let dimension = |join: Relationship| {
            let table = snapshot.tables.get(&join.to_table)?;
            let keys = join.from_columns.into_iter().zip(join.to_columns).collect();
            Some(Dimension { table: table.full_name.clone(), columns: profiled(table), keys })
        };
        let dimensions = joins.into_iter().filter_map(dimension).take(MOST_DIMENSIONS).collect_vec();
        Ok(boards::propose(&fact.full_name, &profiled(fact), &dimensions))
    }
}
