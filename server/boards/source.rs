//! A board whose source has been bound, so that its columns and their types are known.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::fold_case;
use base::types::type_name;
use datafusion::arrow::datatypes::{DataType, Schema};
use itertools::Itertools;
use serde::Serialize;
use sql::Sql;
use sql::functions::Zone;
use utoipa::ToSchema;

use crate::filter::Writer;
use crate::{Board, Filter};

const MOST_FILTERS: usize = 200;

/// A column of a board's source.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Field {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
    #[serde(skip)]
    pub data_type: DataType,
}

impl Field {
    pub fn sql(&self) -> String {
        quoted(&self.name)
    }

    pub fn is_time(&self) -> bool {
        matches!(self.data_type, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..))
    }
}

pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub struct Source {
    pub board: Arc<Board>,
    /// Without those that share their name with another.
    pub fields: Vec<Field>,
    ambiguous: Vec<String>,
    pub(crate) sql: Sql,
}

impl Source {
    pub fn new(board: Arc<Board>, names: &[String], schema: &Schema) -> Result<Self> {
        let ambiguous = names.iter().map(|name| fold_case(name)).duplicates().collect_vec();
        let fields = names.iter().zip(schema.fields()).filter(|(name, _)| !ambiguous.contains(&fold_case(name)));
        let fields = fields.map(|(name, own)| {
            let data_type = match own.data_type() {
                DataType::Dictionary(_, values) => DataType::clone(values),
                other => other.clone(),
            };
            Field { name: name.clone(), type_name: type_name(&data_type), data_type }
        });
        Ok(Self { sql: board.source_sql()?, fields: fields.collect(), ambiguous, board })
    }

    pub fn zone(&self) -> Zone {
        self.sql.settings.zone()
    }

    pub(crate) fn place(&self, column: &str) -> Result<usize> {
        let folded = fold_case(column);
        self.fields.iter().position(|field| fold_case(&field.name) == folded).ok_or_else(|| {
            if self.ambiguous.contains(&folded) {
                let error = Kind::InvalidSql.error(format!("the source has more than one column \"{column}\""));
                return error.hint("Rename one with AS.");
            }
            Kind::InvalidSql.error(format!("the source has no column \"{column}\""))
        })
    }

    pub fn field(&self, column: &str) -> Result<&Field> {
        Ok(&self.fields[self.place(column)?])
    }

    pub fn time_field(&self, column: &str) -> Result<&Field> {
        let field = self.field(column)?;
        let other = || Kind::InvalidSql.error(format!("\"{column}\" is {}, and not a date or a time", field.type_name));
        field.is_time().then_some(field).ok_or_else(other)
    }

    pub(crate) fn writer(&self) -> Writer {
        Writer { zone: self.zone(), params: Vec::new() }
    }

    /// In the order of the columns, so that one plan serves the same filters in any order.
    pub(crate) fn tests(&self, filters: &[Filter], writer: &mut Writer) -> Result<Vec<String>> {
        crate::board::require(filters.len() <= MOST_FILTERS, format!("there may be {MOST_FILTERS} filters"))?;
        let mut placed: Vec<_> = filters.iter().map(|own| self.place(&own.column).map(|at| (at, own))).try_collect()?;
        placed.sort_by_key(|(place, _)| *place);
        placed.into_iter().filter_map(|(place, own)| writer.test(own, &self.fields[place]).transpose()).collect()
    }

    pub fn check_filters(&self, filters: &[Filter]) -> Result<()> {
        self.tests(filters, &mut self.writer()).map(drop)
    }

    /// The line breaks end any comment in the board's own SQL.
    pub(crate) fn select(&self, items: &[String], tests: &[String], rest: &str, writer: Writer) -> Sql {
        let filter = if tests.is_empty() { String::new() } else { format!("\nWHERE {}", tests.join(" AND ")) };
        let text = format!("SELECT {}\nFROM (\n{}\n) AS source{filter}{rest}", items.join(", "), self.sql.text);
        Sql { text, params: writer.params, settings: self.sql.settings.clone() }
    }
}
