//! What a query's WHERE says about which rows it wants, in a form that fragments can be tested against.

use advisor::Predicate;
use datafusion::logical_expr::Expr;

/// A predicate, and the attributes that its numbers stand for.
#[derive(Debug, Clone)]
pub struct QueryFilter {
    pub subjects: Vec<Expr>,
    pub predicate: Predicate,
}

impl Default for QueryFilter {
    fn default() -> Self {
        Self { subjects: Vec::new(), predicate: Predicate::TRUE }
    }
}
