//! Gives the windows of a plan that spills their text in plain arrays, in place of arrays of views.
//!
//! DataFusion's streaming window joins each batch to what is left of the last, and then slices. An array of views
//! keeps every buffer through both steps, so the operator would come to hold all the text that it has ever read.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Window, cast};

use crate::plans;

fn plain(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Utf8View => DataType::LargeUtf8,
        DataType::BinaryView => DataType::LargeBinary,
        other => other.clone(),
    }
}

/// The plan must not yet be analyzed, so that the calls are coerced to the new types.
pub fn with_plain_text(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewrite = |node: LogicalPlan| {
        let LogicalPlan::Window(window) = &node else { return Ok(Transformed::no(node)) };
        let input = window.input.schema();
        if input.fields().iter().all(|field| plain(field.data_type()) == *field.data_type()) {
            return Ok(Transformed::no(node));
        }
        let rows = retyped(LogicalPlan::clone(&window.input), input, plain)?;
        let rows = LogicalPlan::Window(Window::try_new(window.window_expr.clone(), Arc::new(rows))?);
        retyped(rows, &window.schema, DataType::clone).map(Transformed::yes)
    };
    Ok(plan.transform_up_with_subqueries(rewrite)?.data)
}

/// Casts each column to what `wanted` makes of its type in `schema`.
fn retyped(rows: LogicalPlan, schema: &DFSchema, wanted: fn(&DataType) -> DataType) -> Result<LogicalPlan> {
    let columns = schema.iter().zip(rows.schema().fields()).map(|((table, field), own)| {
        let column = Expr::Column(Column::new(table.cloned(), field.name()));
        match wanted(field.data_type()) {
            same if same == *own.data_type() => column,
            other => cast(column, other).alias_qualified(table.cloned(), field.name()),
        }
    });
    let columns = columns.collect();
    plans::project(rows, columns)
}
