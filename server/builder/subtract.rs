//! Takes fact rows out of a view.
//!
//! The stored rows of their groups are cut out of their pieces, and come back with counts and sums subtracted. A group is
//! computed again from the fact table only if the rows may have held its minimum or maximum, or touched what cannot be
//! subtracted: a distinct set, a variance, or a sum of floats that would then be mostly rounding.
//!
//! ```text
//! East: n = 3, sum = 36, max = 20
//!
//! delete (East, 6)     n = 2, sum = 30, max = 20
//! delete (East, 20)    East is computed again
//! ```

use std::sync::Arc;

use advisor::Node;
use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{concat_batches, filter_record_batch, not};
use datafusion::arrow::datatypes::{DataType, Float64Type, UInt64Type};
use datafusion::common::ScalarValue;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions::math::expr_fn::abs;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::utils::disjunction;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, JoinType, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, cast, ident, lit,
};
use itertools::Itertools;
use roaring::RoaringTreemap;
use sql::functions::Numbering;
use sql::{ExecutionMode, Tables};
use storage::{Piece, PieceScan};
use views::{Contents, Definition, Function, attribute_column, only_where};

use crate::builder::Builder;
use crate::delta::Joined;
use crate::fragment_file::ViewRows;

const IS_GONE: &str = "is_gone";
/// A sum of so many floats already depends on their order by more than a subtraction adds, as long as all that has been
/// subtracted is at most so many times what is left.
const FEWEST_FLOATS: i64 = 256;
const MOST_CANCELLATION: f64 = 256.0;

/// A view without some fact rows.
pub(crate) struct Remainder {
    /// By fragment, those of its rows that stay as they are.
    pub pieces: Vec<Vec<Piece>>,
    /// What is left of the others.
    pub groups: Vec<RecordBatch>,
    /// The groups among those that were computed again, and so have the change's new rows too.
    pub recomputed: RecordBatch,
    /// As in [`Contents`].
    pub subtracted: Vec<f64>,
}

impl Builder {
    /// `tables` are those after the whole change.
    pub(crate) async fn subtract(
        &self,
        view: &Definition,
        contents: &Contents,
        removed: Joined,
        tables: &Tables,
        numbering: &Arc<Numbering>,
    ) -> Result<Remainder> {
        let subtracted = self.subtracted_after(view, contents, &removed).await?;
        let (gone, _memory) = self.compute(view, view.aggregate(removed.plan, numbering)?, removed.mode).await?;
        let (pieces, stored) = self.cut_out(view, contents, &gone).await?;

        let plan = differences(view, view.plan_of(stored)?, view.plan_of(gone)?, &subtracted)?;
        let (mut groups, mut unsettled) = (Vec::new(), Vec::new());
        for batch in self.engine.collect(plan, ExecutionMode::Interactive).await? {
            let rows = conformed(batch.columns(), &view.schema, batch.num_rows())?;
            let is_unsettled = batch.column(batch.num_columns() - 1).as_boolean();
            unsettled.push(filter_record_batch(&rows, is_unsettled)?);
            groups.push(filter_record_batch(&rows, &not(is_unsettled)?)?);
        }
        let unsettled = concat_batches(&view.schema, &unsettled)?;
        if unsettled.num_rows() > 0 {
            let mut facts = view.tree.join_onto(view.tree.scan_fact(tables)?, tables)?;
            for (attribute, values) in view.attributes.iter().zip(unsettled.columns()) {
                if let Some(values) = few_values(values) {
                    facts = facts.filter(attribute.clone().in_list(values, false))?;
                }
            }
            let facts = of_groups(facts, view.attributes.clone(), view, unsettled.clone(), JoinType::LeftSemi)?;
            groups.push(self.compute(view, view.aggregate(facts, numbering)?, ExecutionMode::Interactive).await?.0);
        }
        // JSON has no infinity, and this is as much.
        Ok(Remainder {
            pieces,
            groups,
            recomputed: unsettled,
            subtracted: subtracted.into_iter().map(|own| own.min(f64::MAX)).collect(),
        })
    }

    /// The stored rows of these groups, and the pieces that are left without them.
    async fn cut_out(
        &self,
        view: &Definition,
        contents: &Contents,
        groups: &RecordBatch,
    ) -> Result<(Vec<Vec<Piece>>, RecordBatch)> {
        let homes =
            advisor::cut_like(contents.tree.layout(), &ViewRows::new(groups, view.attributes.len())?.attributes);
        let touched = homes.layout.iter().filter_map(Node::rows).positions(|rows| rows > 0).collect_vec();
        let scan = contents.scan(view, &self.cache, contents.pieces_of(&touched));
        let scan = Arc::new(PieceScan { table: Arc::new(scan.table.numbered()), ..scan });
        let attributes = (0..view.attributes.len()).map(|place| Expr::Column(scan.column(place))).collect();
        let plan = of_groups(scan.clone().plan()?, attributes, view, groups.clone(), JoinType::LeftSemi)?.build()?;
        let (mut rows, mut numbers) = (Vec::new(), RoaringTreemap::new());
        for batch in self.engine.collect(plan, ExecutionMode::Interactive).await? {
            numbers.extend(batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>().values());
            rows.push(conformed(batch.columns(), &view.schema, batch.num_rows())?);
        }
        let mut pieces = contents.pieces.to_vec();
        for fragment in touched {
            let left = pieces[fragment].iter().map(|piece| scan.without(piece, &numbers));
            pieces[fragment] = left.flatten_ok().try_collect()?;
        }
        Ok((pieces, concat_batches(&view.schema, &rows)?))
    }

    async fn subtracted_after(&self, view: &Definition, contents: &Contents, removed: &Joined) -> Result<Vec<f64>> {
        let mut subtracted = contents.subtracted.clone();
        subtracted.resize(view.measures.len(), 0.0);
        let is_float_sum = |place: &usize| view.measures[*place].function == Function::Sum && !is_exact(view, *place);
        let sums = (0..view.measures.len()).filter(is_float_sum).collect_vec();
        if sums.is_empty() {
            return Ok(subtracted);
        }
        let size = |place: &usize| {
            sum(abs(cast(view.measures[*place].argument.clone(), DataType::Float64))).alias(format!("size{place}"))
        };
        let plan = removed.plan.clone().aggregate(view.attributes.clone(), sums.iter().map(size))?.build()?;
        let batches = self.engine.collect(plan, removed.mode).await?;
        for (column, place) in (view.attributes.len()..).zip(sums) {
            let sizes = batches.iter().flat_map(|batch| batch.column(column).as_primitive::<Float64Type>()).flatten();
            subtracted[place] += sizes.map(|own| if own.is_nan() { f64::INFINITY } else { own }).fold(0.0, f64::max);
        }
        Ok(subtracted)
    }
}

/// As a filter, they narrow the scans before any join, also where the attribute is an expression.
fn few_values(column: &ArrayRef) -> Option<Vec<Expr>> {
    const FEW: usize = 32;
    if column.null_count() > 0 || column.data_type().is_floating() || column.data_type().is_nested() {
        return None;
    }
    let values = (0..column.len()).map(|row| ScalarValue::try_from_array(column, row).ok()).unique().take(FEW + 1);
    values.map(|own| own.map(lit)).collect::<Option<Vec<_>>>().filter(|values| values.len() <= FEW)
}

fn is_exact(view: &Definition, measure: usize) -> bool {
    !view.schema.field(view.attributes.len() + 1 + measure).data_type().is_floating()
}

/// The rows whose values of the view's attributes are those of one of these groups, or with an anti join the others.
pub(crate) fn of_groups(
    rows: LogicalPlanBuilder,
    attributes: Vec<Expr>,
    view: &Definition,
    groups: RecordBatch,
    join: JoinType,
) -> Result<LogicalPlanBuilder> {
    if attributes.is_empty() {
        return Ok(rows.filter(lit(join == JoinType::LeftSemi))?);
    }
    // A plain equality lets the scans skip by the groups' values.
    let tests = groups
        .columns()
        .iter()
        .map(|own| if own.null_count() == 0 { Operator::Eq } else { Operator::IsNotDistinctFrom });
    let tests = tests.collect_vec();
    let groups = view.plan_of(groups)?.alias("GROUPS")?.build()?;
    let keys = groups.schema().columns().into_iter().map(Expr::Column);
    let same = itertools::izip!(attributes, tests, keys).map(|(own, test, key)| binary_expr(own, test, key));
    Ok(rows.join_on(groups, join, same.collect_vec())?)
}

/// The groups that still have rows, in the view's columns, and then whether each must be computed again.
fn differences(
    view: &Definition,
    stored: LogicalPlanBuilder,
    gone: LogicalPlanBuilder,
    subtracted: &[f64],
) -> Result<LogicalPlan> {
    let tagged = |rows: LogicalPlanBuilder, is_gone: bool| {
        rows.project(view.schema.fields().iter().map(|field| ident(field.name())).chain([lit(is_gone).alias(IS_GONE)]))
    };
    // Number 0 is the row count, and the measures follow.
    let held = |index: usize| ident(format!("held{index}"));
    let lost = |index: usize| ident(format!("lost{index}"));
    let mut merges = Vec::new();
    for (index, merge) in view.merges().into_iter().enumerate() {
        merges.push(merge.clone().filter(!ident(IS_GONE)).build()?.alias(format!("held{index}")));
        merges.push(merge.filter(ident(IS_GONE)).build()?.alias(format!("lost{index}")));
    }
    let less = |index: usize| coalesce(vec![held(index) - lost(index), held(index)]);

    let mut columns = (0..view.attributes.len()).map(attribute_column).chain([less(0)]).collect_vec();
    let mut unsettled = Vec::new();
    for (index, measure) in (1..).zip(&view.measures) {
        let is_exact = is_exact(view, index - 1);
        let count = view.measure(Function::Count, &measure.argument).map(|count| less(count + 1));
        columns.push(match (measure.function, count) {
            (Function::Count, _) => less(index),
            (Function::Sum, Some(count)) if is_exact => only_where(Some(&count.gt(lit(0i64))), less(index)),
            (Function::Sum, Some(count)) => {
                let is_large = abs(less(index)).between(lit(subtracted[index - 1] / MOST_CANCELLATION), lit(f64::MAX));
                let is_sound = count.gt_eq(lit(FEWEST_FLOATS)).and(is_large);
                unsettled.push(lost(index).is_not_null().and(is_sound.is_not_true()));
                less(index)
            }
            (function, _) => {
                unsettled.push(match function {
                    Function::Min | Function::Max if is_exact => lost(index).eq(held(index)),
                    Function::Min => lost(index).is_not_null().and(lost(index).gt(held(index)).is_not_true()),
                    Function::Max => lost(index).is_not_null().and(lost(index).lt(held(index)).is_not_true()),
                    _ => lost(index).is_not_null().and(lost(0).is_not_null()),
                });
                held(index)
            }
        });
    }
    columns.push(disjunction(unsettled).unwrap_or(lit(false)).is_true());
    let both = tagged(stored, false)?.union(tagged(gone, true)?.build()?)?;
    let groups =
        both.aggregate((0..view.attributes.len()).map(attribute_column), merges)?.filter(less(0).gt(lit(0i64)))?;
    Ok(groups
        .project(columns.into_iter().enumerate().map(|(index, column)| column.alias(format!("c{index}"))))?
        .build()?)
}
