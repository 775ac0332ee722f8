//! What a name in FROM stands for: a CTE, a stored table or a SQL view.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::{TableName, fold_case};
use datafusion::common::TableReference;
use datafusion::datasource::provider_as_source;
use datafusion::sql::sqlparser::ast::{ObjectName, Query};
use itertools::Itertools;
use storage::Table;

use super::catalog::Catalog;
use super::grouping::Origin;
use super::scope::{Relation, Slot, table_name};
use super::{Binder, Destination, TARGET, as_invalid_sql, invalid};
use crate::engine::Engine;
use crate::parse::{Parsed, Sql, at};
use crate::sql_view::{Reference, SqlView, SqlViewColumn};
use crate::tables::{self, Tables, WrittenName};
use crate::write::printed;

/// SQL views that read SQL views.
const MAX_VIEW_DEPTH: usize = 64;
const COPIED: &str = "stdin";

impl Binder<'_> {
    pub(super) fn named_relation(&mut self, name: &ObjectName) -> Result<Relation> {
        let reference = table_name(name)?;
        if reference.schema().is_none() {
            if let Some(rows) = self.use_cte(&reference.to_string())? {
                return Ok(rows);
            }
            if let Some(rows) = self.catalog.parsed.and_then(|parsed| parsed.copied.clone())
                && reference.table() == COPIED
            {
                return self.scan(reference, provider_as_source(rows));
            }
        }
        let name = WrittenName { schema: reference.schema().map(str::to_owned), name: reference.table().to_owned() };
        let known = self.catalog.sql_view.and_then(|view| view.references.get(&reference.to_quoted_string()));
        let key = match known {
            Some(known) => known.key.clone(),
            None => self.resolve(&name)?,
        };
        let tables = self.catalog.tables;
        let (mut rows, own_name) = match (tables.get(&key), tables.sql_views.get(&key)) {
            (Some(table), _) if key == TARGET => {
                let reference = TableReference::bare(fold_case(&table.full_name.name));
                (self.stored_table(reference, table)?, &table.full_name)
            }
            (Some(table), _) => (self.stored_table(reference.clone(), table)?, &table.full_name),
            (_, Some(view)) => {
                self.sql_views_read.push((key.clone(), view.clone()));
                (expand(self, view)?.named(reference.table()), &view.name)
            }
            _ => return Err(tables.missing(&name, "")),
        };
        let schema = Arc::<str>::from(fold_case(name.schema.as_ref().unwrap_or(&own_name.schema)));
        rows.columns.iter_mut().for_each(|slot| slot.schema = Some(schema.clone()));
        if let Some(known) = known {
            let as_then = |(then, now): &(String, String)| {
                Some(Slot { name: then.clone(), ..rows.columns.iter().find(|slot| slot.name == *now)?.clone() })
            };
            rows.columns = known.columns.iter().filter_map(as_then).collect();
        } else if let Some(references) = &mut self.references {
            let columns = rows.columns.iter().map(|slot| (slot.name.clone(), slot.name.clone())).collect();
            references.insert(reference.to_quoted_string(), Reference { key, columns });
        }
        Ok(rows)
    }

    fn resolve(&mut self, name: &WrittenName) -> Result<String> {
        let Catalog { tables, settings, parsed, .. } = self.catalog;
        // Only the server's own names have capitals.
        if name.name.contains(|letter: char| letter.is_ascii_uppercase()) {
            return Ok(name.name.clone());
        }
        for key in name.keys(settings) {
            if tables.relation(&key).is_some() {
                return Ok(key);
            }
            self.absent_keys.push(key);
        }
        let word = parsed.and_then(|parsed| parsed.word(&name.name));
        let spelt = WrittenName { name: word.map_or(&name.name, |word| &word.text).clone(), ..name.clone() };
        Err(tables.missing(&spelt, &word.map(|word| at(word.at)).unwrap_or_default()))
    }

    fn stored_table(&mut self, name: TableReference, table: &Arc<Table>) -> Result<Relation> {
        let rows = self.scan(name, provider_as_source(table.clone()))?;
        for slot in &rows.columns {
            let origin = Origin { table: table.clone(), scan: self.tables_read.len(), column: slot.name.clone() };
            self.origins.insert(slot.column.name.clone(), origin);
        }
        self.tables_read.push(table.clone());
        Ok(rows)
    }
}

/// The view's query, in its own dialect and in the time zone of the query that reads it.
fn expand<'a>(binder: &mut Binder<'a>, view: &'a SqlView) -> Result<Relation> {
    let parsed = view.parsed()?;
    let query = parsed.query().ok_or_else(|| Kind::Damaged.error(format!("\"{}\" holds no query", view.name)))?;
    let around = binder.catalog;
    if around.view_depth >= MAX_VIEW_DEPTH {
        let error =
            invalid(format!("\"{}\" reads itself, or more than {MAX_VIEW_DEPTH} levels of SQL views", view.name));
        return Err(error.sqlstate("42P17"));
    }
    let (dialect, view_depth) = (parsed.settings.dialect, around.view_depth + 1);
    binder.catalog = Catalog { parsed: Some(parsed), sql_view: Some(view), dialect, view_depth, ..around };
    let ctes = std::mem::take(&mut binder.ctes);
    let rows = binder.query(query, None).and_then(|Relation { plan, columns }| {
        if columns.len() != view.columns.len() {
            return Err(invalid("a table that it reads has no column that it once had"));
        }
        let values = columns.iter().map(|slot| binder.result(slot.value(), Destination::NewTable)).collect();
        let (plan, values) = binder.project(plan, values)?;
        let slot = |(column, value): (&SqlViewColumn, _)| Slot::new(None, fold_case(&column.name), value);
        Ok(Relation { plan, columns: view.columns.iter().zip(values).map(slot).collect() })
    });
    (binder.catalog, binder.ctes) = (around, ctes);
    rows.map_err(|error| if view_depth == 1 { error.context(format!("the SQL view \"{}\"", view.name)) } else { error })
}

impl Engine {
    /// `names` are for the query's first columns.
    pub fn define_sql_view(
        &self,
        name: TableName,
        (query, names): (&Query, &[String]),
        parsed: &Parsed,
        tables: &Tables,
    ) -> Result<SqlView> {
        let mut binder = Binder::new(Catalog::new(self, tables, Some(parsed), &parsed.settings));
        binder.references = Some(Default::default());
        let bound = binder.statement(query, Destination::NewTable).map_err(as_invalid_sql)?;
        self.analyze(bound.plan)?;
        let own = bound.names.get(names.len()..).ok_or_else(|| invalid("there are more names than columns"))?;
        if let Some(repeated) = names.iter().chain(own).duplicates_by(|name| fold_case(name)).next() {
            let error = invalid(format!("two columns are named \"{repeated}\"")).hint("Give one of them an alias.");
            return Err(error.sqlstate("42701"));
        }
        let settings = crate::Settings::new(parsed.settings.dialect, None)?;
        let view = SqlView {
            id: uuid::Uuid::new_v4().to_string(),
            name,
            query: Sql { text: printed(query), params: Vec::new(), settings },
            columns: names.iter().chain(own).map(|name| SqlViewColumn { name: name.clone(), comment: None }).collect(),
            references: binder.references.unwrap_or_default(),
            is_materialized: false,
            comment: None,
            parsed: Arc::default(),
        };
        view.parsed().map_err(|error| error.context("the query cannot be stored"))?;
        Ok(view)
    }

    /// All of a table's or a SQL view's rows.
    pub fn bind_relation(&self, relation: &tables::Relation, tables: &Tables) -> Result<super::Unverified> {
        let TableName { schema, name } = relation.name();
        let [schema, name] = [schema, name].map(|part| base::names::quote(part));
        self.bind(&Sql::from(format!("SELECT * FROM {schema}.{name}").as_str()).parse()?, tables)
    }

    /// Its columns as they are spelt, with their types and comments. It fails for a SQL view that no longer binds.
    pub fn columns_of(
        &self,
        relation: &tables::Relation,
        tables: &Tables,
    ) -> Result<datafusion::arrow::datatypes::SchemaRef> {
        use datafusion::arrow::datatypes::{Field, Schema};
        use storage::declared::DeclaredColumn;
        let view = match relation {
            tables::Relation::Table(table) => return Ok(table.columns.clone()),
            tables::Relation::SqlView(view) => view,
        };
        let plan = self.bind_relation(relation, tables)?.described().plan;
        let fields = view.columns.iter().zip(plan.schema().fields()).map(|(column, field)| {
            Field::new(&column.name, field.data_type().clone(), true).with_comment(column.comment.clone())
        });
        Ok(Arc::new(Schema::new(fields.collect_vec())))
    }
}
