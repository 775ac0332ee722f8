//! The node of a logical plan whose rows are computed once, however many copies of it the plan has.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{self, AtomicU64};

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNodeCore};

/// Every copy of the returned plan gives the same rows within one query.
pub fn share(input: LogicalPlan) -> LogicalPlan {
    static IDS: AtomicU64 = AtomicU64::new(0);
    let node = Arc::new(SharedRows { id: IDS.fetch_add(1, atomic::Ordering::Relaxed), input });
    LogicalPlan::Extension(Extension { node })
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct SharedRows {
    /// The same in each copy.
    pub id: u64,
    pub(crate) input: LogicalPlan,
}

impl PartialOrd for SharedRows {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self.id, &self.input).partial_cmp(&(other.id, &other.input))
    }
}

impl UserDefinedLogicalNodeCore for SharedRows {
    fn name(&self) -> &str {
        "Shared"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.input.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Shared")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self { id: self.id, input: inputs.swap_remove(0) })
    }
}
