//! The plans of single tests on a view's rows. A click leaves most filters as they were, and all charts share them.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use quick_cache::sync::Cache;
use sql::KeptPlan;
use storage::PieceScan;
use views::is_timeless;

use crate::router::Router;

const TESTS_KEPT: usize = 512;

pub(super) struct Filters(Cache<(SchemaRef, Expr), Arc<KeptPlan>>);

impl Filters {
    pub fn new() -> Self {
        Self(Cache::new(TESTS_KEPT))
    }

    /// One for each term of the filter.
    pub fn plans(&self, filter: Option<&Expr>, view: &Arc<PieceScan>, router: Router) -> Option<Vec<Arc<KeptPlan>>> {
        let plan = |test: &Expr| {
            let key = (view.table.schema.clone(), test.clone());
            self.0.get(&key).or_else(|| {
                let plan = Arc::new(router.engine.keep_filter(view.clone(), test.clone(), router.now).ok()?);
                if is_timeless(test) {
                    self.0.insert(key, plan.clone());
                }
                Some(plan)
            })
        };
        filter.into_iter().flat_map(split_conjunction).map(plan).collect()
    }
}
