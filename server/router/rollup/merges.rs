//! Computes an aggregate by merging the [parts](super::parts) of a summary's rows.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{Expr, cast, ident, lit};
use sql::Engine;
use sql::functions::{bitmap_count, bitmap_size, by_counts, mean_of_parts};
use views::{Function, Measure, attribute_column, only_where, spread_of_parts};

use super::{Missing, Rollup, Summary};
use crate::calls::{AggregateCall, Finalizer};

pub(crate) const BITMAP_COUNT: &str = "bitmap_count";
const WIDE_INTEGER: DataType = DataType::Decimal128(20, 0);

pub(crate) struct Merger<'a> {
    pub(super) summary: &'a dyn Summary,
    pub(super) schema: &'a DFSchema,
    pub merges: Vec<Expr>,
}

impl<'a> Merger<'a> {
    pub fn new(summary: &'a dyn Summary, schema: &'a DFSchema) -> Self {
        Self { summary, schema, merges: Vec::new() }
    }

    pub fn aggregate(&mut self, aggregate: &Expr) -> Result<Option<Expr>, Missing> {
        let summary = self.summary;
        let (result, argument, filter) = match AggregateCall::of(aggregate, self.schema).map_err(Missing::Impossible)? {
            AggregateCall::Grouping => return Ok(None),
            AggregateCall::OverAttributes(_) => return Ok(Some(self.merge(summary.attribute(aggregate)?))),
            AggregateCall::ByCounts(_) => {
                let Expr::AggregateFunction(call) = summary.attribute(aggregate)? else { return Ok(None) };
                return Ok(by_counts(&call, summary.row_count()).map(|counted| self.merge(counted)));
            }
            AggregateCall::FromParts { result, argument, filter } => (result, argument, filter),
        };
        let measured = only_where(filter, argument.clone());
        let part = |function| {
            let lack = || Missing::Measure(Measure { function, argument: measured.clone() }.into());
            self.part(function, &measured).ok_or_else(lack)
        };
        let result_type = self.type_of(aggregate)?;
        let value = match result {
            Finalizer::Merged(Function::Count) => return Ok(Some(or_zero(self.merge(sum(part(Function::Count)?))))),
            Finalizer::Merged(Function::Sum) => self.merge(sum(part(Function::Sum)?)),
            Finalizer::Merged(Function::Distinct) => match summary.at_hand(aggregate) {
                Some(direct) => self.merge(direct),
                None => match part(Function::Distinct) {
                    Ok(bitmaps) => return Ok(Some(or_zero(self.merge(bitmap_count(bitmaps))))),
                    Err(lack) => self.merge(summary.attribute(aggregate).map_err(|_| lack)?),
                },
            },
            Finalizer::Merged(function) => self.merge(function.reapplied(part(function)?).unwrap_or_default()),
            Finalizer::Average => {
                let wide = || self.part(Function::Sum, &only_where(filter, cast(argument.clone(), WIDE_INTEGER)));
                let wide = self.is_too_large(argument).then(wide).flatten();
                let total = wide.map_or_else(|| part(Function::Sum), Ok)?;
                let count = part(Function::Count)?;
                mean_of_parts(self.merge(sum(total)), self.merge(sum(count)), &self.type_of(argument)?)
            }
            Finalizer::Spread(spread) => {
                let variance = part(Function::Variance)?;
                self.merge(spread_of_parts(spread, part(Function::Sum)?, part(Function::Count)?, variance))
            }
        };
        Ok(Some(cast(value, result_type)))
    }

    /// Whether it is an integer whose sum might not be one.
    pub(super) fn is_too_large(&self, argument: &Expr) -> bool {
        self.type_of(argument).is_ok_and(|own| own.is_integer()) && self.summary.may_overflow(argument)
    }

    fn merge(&mut self, aggregate: Expr) -> Expr {
        let index = self.merges.iter().position(|known| *known == aggregate).unwrap_or_else(|| {
            self.merges.push(aggregate);
            self.merges.len() - 1
        });
        ident(format!("r{index}"))
    }

    pub(super) fn type_of(&self, expr: &Expr) -> Result<DataType, Missing> {
        Engine::type_of(expr, self.schema).map_err(|error| Missing::Impossible(error.message))
    }
}

pub(super) fn or_zero(count: Expr) -> Expr {
    coalesce(vec![count, lit(0i64)])
}

/// The merge for a group of at most one row, whose bitmap need not be read to be counted.
pub(super) fn without_union(merge: &Expr) -> Expr {
    match merge {
        Expr::AggregateFunction(call) if call.func.name() == BITMAP_COUNT => {
            sum(bitmap_size(call.params.args[0].clone()))
        }
        other => other.clone(),
    }
}

/// The merge for a group in which each value of the attribute comes once.
pub(super) fn without_distinct(merge: &Expr, attribute: usize) -> Expr {
    let mut merge = merge.clone();
    if let Expr::AggregateFunction(call) = &mut merge {
        call.params.distinct &= call.func.name() != "count" || call.params.args != [attribute_column(attribute)];
    }
    merge
}

/// The results for a group of exactly one row, if they need no aggregate. HAVING and a top-N then test the stored
/// measures themselves, and skip by their bounds.
pub(super) fn of_one_row(rollup: &Rollup) -> Option<Vec<Expr>> {
    let part = |merge: &Expr| {
        let Expr::AggregateFunction(mut call) = without_union(merge) else { return None };
        let is_its_part = call.func.name() == "sum" || Function::self_merging(call.func.name()).is_some();
        (is_its_part && !call.params.distinct && call.params.filter.is_none()).then(|| call.params.args.remove(0))
    };
    let parts: Vec<Expr> = rollup.merges.iter().map(part).collect::<Option<_>>()?;
    let part_named = |result: &Expr| parts.get(result.try_as_col()?.name.strip_prefix('r')?.parse::<usize>().ok()?);
    let inlined = |result: Expr| {
        let part = match &result {
            // A stored count is never NULL.
            Expr::ScalarFunction(call) if call.name() == "coalesce" => {
                part_named(&call.args[0]).filter(|part| part.try_as_col().is_some())
            }
            other => part_named(other),
        };
        Ok(part.map_or(Transformed::no(result), |part| Transformed::new(part.clone(), true, TreeNodeRecursion::Jump)))
    };
    rollup.results.iter().map(|result| Some(result.clone()?.transform_down(inlined).ok()?.data)).collect()
}
