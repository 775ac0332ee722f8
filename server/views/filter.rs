//! What a query's WHERE says about which rows it wants, in a form that fragments can be tested against.

use advisor::Predicate;
use datafusion::logical_expr::Expr;

/// A predicate, and the attributes that its numbers stand for.
#[derive(Debug, Clone)]
pub struct Demanded {
    pub subjects: Vec<Expr>,
    pub predicate: Predicate,
}

impl Default for Demanded {
    fn default() -> Self {
        Self { subjects: Vec::new(), predicate: Predicate::TRUE }
    }
}
