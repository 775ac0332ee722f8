//! An optimized plan that outlives its query, and runs again with other values on later versions of its tables.

use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, LogicalPlan};
use exec::CacheSampler;
use optimizer::{Operator, Options, Plan};
use storage::PieceScan;

use crate::compiled_plan::{CompiledPlan, Operators};
use crate::engine::{Engine, Now};
use crate::tables::Tables;

/// It holds no file.
pub struct KeptPlan(Plan);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cores {
    /// The caller's own thread.
    One,
    All,
}

/// What one run of a kept plan reads.
pub struct Inputs<'a> {
    pub values: &'a [ScalarValue],
    pub now: Now,
    /// They must have the columns that they had.
    pub tables: &'a Tables,
    /// By the numbers that the plan's scans of views had.
    pub views: &'a [Option<Arc<PieceScan>>],
    /// Each tests the rows of its one view, if it was planned without a filter.
    pub filters: &'a [Arc<KeptPlan>],
}

impl Engine {
    /// `values` are those of the query at hand, by which the joins are ordered.
    pub fn keep(&self, plan: LogicalPlan, values: &[ScalarValue], now: Now) -> Result<KeptPlan> {
        let sampler = CacheSampler(self.context(Cores::All));
        let options = Options { sampler: Some(&sampler), parameters: Some(values), ..self.options(now) };
        let mut plan = self.optimize(plan, &options)?;
        plan.release_files()?;
        Ok(KeptPlan(plan))
    }

    /// One of [`Inputs::filters`], for any view with these columns. If it reads the clock, it is good only for `now`.
    pub fn keep_filter(&self, view: Arc<PieceScan>, test: Expr, now: Now) -> Result<KeptPlan> {
        let passing = view.plan()?.filter(test)?.project(Vec::<Expr>::new())?.build()?;
        let mut plan = self.optimized(passing, now)?;
        plan.release_files()?;
        Ok(KeptPlan(plan))
    }

    pub fn instantiate(&self, kept: &KeptPlan, inputs: &Inputs, cores: Cores) -> Result<CompiledPlan> {
        let gone = || Kind::Internal.error("what a kept plan reads is gone");
        let mut plan = kept.0.clone();
        plan.fill(inputs.values, &self.options(inputs.now).constants)?;
        inputs.filters.iter().try_for_each(|filter| plan.add_filters_of(&filter.0))?;
        plan.redirect_scans(|scan| {
            if let Some(view) = &mut scan.view {
                *view = inputs.views.get(view.number).cloned().flatten().ok_or_else(gone)?;
            }
            let table = scan.view.as_ref().map(|view| &view.table).or_else(|| inputs.tables.get(&scan.table.key));
            scan.table = table.ok_or_else(gone)?.clone();
            Ok(())
        })?;
        Ok(CompiledPlan(Operators::InMemory {
            plan: Arc::new(plan),
            context: self.context(cores).clone(),
            reads: None,
        }))
    }
}

impl KeptPlan {
    /// Whether all its work can be done, and stopped, on one thread.
    pub fn can_run_on_one_core(&self) -> bool {
        !self.0.nodes().any(|node| matches!(node.operator, Operator::Source { .. } | Operator::Recursive { .. }))
    }

    /// The name of the table, for each scan that is not of a view.
    pub fn tables_scanned(&self) -> impl Iterator<Item = &str> {
        self.0.nodes().filter_map(|node| match &node.operator {
            Operator::Scan(scan) if scan.view.is_none() => Some(scan.table.key.as_str()),
            _ => None,
        })
    }
}
