//! What a statement takes and gives, found without running it.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::{DataType, SchemaRef};

use super::Warehouse;
use crate::error::Result;
use crate::sql::{Bound, Sql};

impl Warehouse {
    /// The names and types of a query's columns.
    pub fn describe(&self, sql: &Sql) -> Result<(Vec<String>, SchemaRef)> {
        let Bound { plan, names } = self.engine.bind(&sql.parse()?, &self.snapshot().tables)?.described();
        Ok((names, self.engine.analyze(plan)?.schema().inner().clone()))
    }

    /// By number, the parameters of a query whose type follows from where they stand.
    pub fn parameter_types(&self, sql: &Sql) -> BTreeMap<usize, DataType> {
        let bound = sql.parse_template().and_then(|parsed| self.engine.bind(&parsed, &self.snapshot().tables));
        let types = bound.ok().and_then(|bound| bound.described().plan.get_parameter_types().ok()).unwrap_or_default();
        types.into_iter().filter_map(|(name, own)| Some((name.strip_prefix('$')?.parse().ok()?, own?))).collect()
    }
}
