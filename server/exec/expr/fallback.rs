//! One step of an expression, as DataFusion computes it over Arrow arrays.

use std::sync::{Arc, OnceLock};

use base::error::Result;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::execution::SessionState;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, ident};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use itertools::Itertools;
use vector::Vector;

pub(super) struct Fallback {
    template: Expr,
    /// The operands that the template reads.
    operands: Vec<(usize, DataType)>,
    settings: ExecutionProps,
    /// Most are never needed, since a kernel does their work.
    compiled: OnceLock<Result<(Arc<dyn PhysicalExpr>, SchemaRef)>>,
}

impl Fallback {
    /// How a template names an operand.
    pub fn operand(place: usize) -> Expr {
        ident(format!("operand_{place}"))
    }

    pub fn new(template: Expr, operands: impl IntoIterator<Item = (usize, DataType)>, session: &SessionState) -> Self {
        let settings = session.execution_props().clone();
        Self { template, operands: operands.into_iter().collect(), settings, compiled: OnceLock::new() }
    }

    fn compile(&self) -> Result<(Arc<dyn PhysicalExpr>, SchemaRef)> {
        let field =
            |(place, data_type): &(usize, DataType)| Field::new(format!("operand_{place}"), data_type.clone(), true);
        let schema = DFSchema::try_from(Schema::new(self.operands.iter().map(field).collect_vec()))?;
        let compiled =
            create_physical_expr(&self.template, &schema, &self.settings, &PhysicalPlanningContext::default())?;
        Ok((compiled, schema.inner().clone()))
    }

    pub fn compute(&self, operands: &[Vector], rows: usize) -> Result<ArrayRef> {
        let (compiled, schema) = self.compiled.get_or_init(|| self.compile()).as_ref().map_err(Clone::clone)?;
        let arrays = self.operands.iter().map(|(place, _)| operands[*place].to_array()).try_collect()?;
        let batch = RecordBatch::try_new_with_options(
            schema.clone(),
            arrays,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )?;
        Ok(compiled.evaluate(&batch)?.into_array(rows)?)
    }
}
