//! Takes deleted fact rows out of a view.
//!
//! Counts and exact sums are subtracted. A group is computed again from the fact table only if the
//! deleted rows may have held its minimum or maximum, or touched what cannot be subtracted: a
//! distinct set, or a sum of floats, whose rounding and infinities do not come undone.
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
use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::{concat_batches, filter_record_batch, not};
use datafusion::common::DFSchema;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::utils::disjunction;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, JoinType, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, ident, lit,
};
use itertools::Itertools;
use sql::functions::Numbering;
use sql::{ExecutionMode, Tables};
use storage::in_memory;
use views::{Contents, Definition, Function, attribute_column, only_where};

use crate::builder::Builder;
use crate::fragment_file::ViewRows;
use crate::maintain::{Delta, Existing};

const IS_GONE: &str = "is_gone";

impl Builder {
    /// `removed` yields the deleted rows, joined. Only the fragments that had them are written again.
    pub(crate) async fn subtract(
        &self,
        view: &Arc<Definition>,
        contents: &Arc<Contents>,
        removed: LogicalPlanBuilder,
        delta: &Delta,
        tables: &Tables,
        numbering: &Arc<Numbering>,
    ) -> Result<Contents> {
        let (gone, _memory) = self
            .compute(view, view.aggregate(removed, numbering)?, ExecutionMode::for_rows(delta.removed.rows))
            .await?;
        let homes = advisor::cut_like(contents.tree.layout(), &ViewRows::new(&gone, view.attributes.len())?.attributes);
        let touched = homes.layout.iter().filter_map(Node::rows).positions(|rows| rows > 0).collect_vec();
        let stored = Arc::new(contents.scan(view, &self.cache, contents.pieces_of(&touched))).plan()?;
        let names = DFSchema::try_from(view.schema.clone())?;

        let mut settled = Vec::new();
        let mut unsettled = Vec::new();
        for batch in self
            .engine
            .collect(differences(view, stored, in_memory(&[gone], &names)?)?, ExecutionMode::for_rows(contents.rows()))
            .await?
        {
            let rows = conformed(batch.columns(), &view.schema, batch.num_rows())?;
            let is_unsettled = batch.column(batch.num_columns() - 1).as_boolean();
            unsettled.push(filter_record_batch(&rows, is_unsettled)?);
            settled.push(filter_record_batch(&rows, &not(is_unsettled)?)?);
        }
        if unsettled.iter().any(|groups| groups.num_rows() > 0) {
            let mut facts = view.tree.join_onto(delta.unchanged.plan(&view.tree.fact)?, tables)?;
            if !view.attributes.is_empty() {
                let groups = in_memory(&unsettled, &names)?.alias("GROUPS")?.build()?;
                let keys = groups.schema().columns().into_iter().map(Expr::Column);
                let same = view
                    .attributes
                    .iter()
                    .zip(keys)
                    .map(|(own, key)| binary_expr(own.clone(), Operator::IsNotDistinctFrom, key));
                facts = facts.join_on(groups, JoinType::LeftSemi, same.collect_vec())?;
            }
            settled.push(
                self.compute(view, view.aggregate(facts, numbering)?, ExecutionMode::for_rows(delta.unchanged.rows))
                    .await?
                    .0,
            );
        }

        let builder = self.clone();
        let view = view.clone();
        let contents = contents.clone();
        tokio::task::spawn_blocking(move || {
            let is_touched = |fragment: usize, _: &_| touched.binary_search(&fragment).is_ok();
            builder.with_rows(&view, &contents, concat_batches(&view.schema, &settled)?, Existing::Go(&is_touched))
        })
        .await?
    }
}

/// The groups that still have rows, in the view's columns, and then whether each must be computed again.
fn differences(view: &Definition, stored: LogicalPlanBuilder, gone: LogicalPlanBuilder) -> Result<LogicalPlan> {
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
        let is_exact = !view.schema.field(view.attributes.len() + index).data_type().is_floating();
        let count = view.measure(Function::Count, &measure.argument).map(|count| less(count + 1));
        columns.push(match (measure.function, count) {
            (Function::Count, _) => less(index),
            (Function::Sum, Some(count)) if is_exact => only_where(Some(&count.gt(lit(0i64))), less(index)),
            (function, _) => {
                unsettled.push(match function {
                    Function::Min | Function::Max if is_exact => lost(index).eq(held(index)),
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
