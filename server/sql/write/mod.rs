//! The statements that change tables and definitions. A clause that would be ignored is refused.

mod create_table;
mod definitions;
mod edits;
mod printed;
mod rows;

use base::error::{Kind, Result};
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName, Query, SetExpr, Statement};
use storage::declared::DeclaredKey;

pub use self::create_table::{ColumnDefinition, CreateTable, OnCommit};
pub use self::edits::{Edit, Editor, Effect, Source, column_places};
pub(crate) use self::printed::printed;
pub use self::rows::RowWrite;
use crate::bind::refuse_if;
use crate::parse::Word;
use crate::tables::WrittenName;

pub const NOT_ENFORCED: &str = "constraints are accepted but not enforced";

#[expect(clippy::large_enum_variant, reason = "a statement holds its one write in a box")]
pub enum Write {
    Rows(RowWrite),
    Truncate(Vec<WrittenName>),
    CreateTable(CreateTable),
    CreateSqlView(CreateSqlView),
    Refresh(WrittenName),
    Alter {
        kind: RelationKind,
        name: WrittenName,
        if_exists: bool,
        actions: Vec<Alteration>,
    },
    Drop {
        kind: RelationKind,
        names: Vec<WrittenName>,
        if_exists: bool,
        cascades: bool,
    },
    Comment {
        on: Commented,
        text: Option<String>,
    },
    CreateSchema {
        name: String,
        if_not_exists: bool,
    },
    RenameSchema {
        name: String,
        to: String,
    },
    DropSchemas {
        names: Vec<String>,
        if_exists: bool,
        cascades: bool,
    },
    /// It asks for what Tessera does without, or does by itself.
    Needless {
        tag: &'static str,
        notice: &'static str,
        table: Option<WrittenName>,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum RelationKind {
    Table,
    View,
    MaterializedView,
}

#[derive(Clone)]
pub struct CreateSqlView {
    pub name: WrittenName,
    /// Names for its first columns.
    pub columns: Vec<String>,
    pub query: Box<Query>,
    pub is_materialized: bool,
    pub is_temporary: bool,
    pub or_replace: bool,
    pub if_not_exists: bool,
}

#[expect(clippy::large_enum_variant, reason = "a statement has few")]
pub enum Alteration {
    Rename(String),
    SetSchema(String),
    AddColumn {
        column: ColumnDefinition,
        if_not_exists: bool,
    },
    DropColumn {
        column: String,
        if_exists: bool,
        cascades: bool,
    },
    RenameColumn {
        column: String,
        to: String,
    },
    Retype {
        column: String,
        to: ast::DataType,
        using: Option<ast::Expr>,
    },
    /// As SQL.
    SetDefault {
        column: String,
        value: Option<String>,
    },
    AddKey(DeclaredKey),
    DropKey(String),
    /// It changes nothing, and the client is told so.
    Needless(&'static str),
}

pub enum Commented {
    Relation(RelationKind, WrittenName),
    Column(WrittenName, String),
    Schema(String),
}

impl RelationKind {
    /// As [`crate::Relation::kind`] has it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::View => "view",
            Self::MaterializedView => "materialized view",
        }
    }
}

/// Gives names the spelling that the statement has for them.
#[derive(Clone, Copy)]
struct Spellings<'a>(&'a [Word]);

impl Spellings<'_> {
    fn of(self, name: &Ident) -> String {
        let found = self.0.binary_search_by_key(&name.span.start, |word| word.at);
        found.map_or(&name.value, |place| &self.0[place].text).clone()
    }

    fn parts(self, name: &ObjectName) -> Vec<String> {
        name.0.iter().filter_map(|part| Some(self.of(part.as_ident()?))).collect()
    }

    fn table(self, name: &ObjectName) -> Result<WrittenName> {
        written_name(self.parts(name))
    }
}

fn written_name(mut parts: Vec<String>) -> Result<WrittenName> {
    let unfit = Kind::InvalidSql.error(format!("{} is not a table's name", parts.join(".")));
    let name = parts.pop().filter(|_| parts.len() <= 2).ok_or(unfit)?;
    Ok(WrittenName { schema: parts.pop(), name })
}

impl Write {
    /// Whether what the parser takes for a query writes, as `WITH … INSERT` and `SELECT … INTO` do.
    pub(crate) fn is_in(query: &Query) -> bool {
        match &*query.body {
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => true,
            SetExpr::Select(select) => select.into.is_some(),
            _ => false,
        }
    }

    pub(crate) fn of(statement: Statement, words: &[Word]) -> Result<Self> {
        let spellings = Spellings(words);
        match statement {
            Statement::CreateTable(create) if !create.external && create.location.is_none() => {
                CreateTable::of(create, spellings).map(Self::CreateTable)
            }
            Statement::Query(query) => match *query.body {
                SetExpr::Insert(own) | SetExpr::Update(own) | SetExpr::Delete(own) | SetExpr::Merge(own) => {
                    let has_tail = query.order_by.is_some() || query.limit_clause.is_some() || query.fetch.is_some();
                    refuse_if(has_tail, "ORDER BY or LIMIT in a write")?;
                    RowWrite::of(own, query.with, spellings).map(Self::Rows)
                }
                _ => CreateTable::of_select_into(query, spellings).map(Self::CreateTable),
            },
            Statement::Insert(_) | Statement::Update(_) | Statement::Delete(_) | Statement::Merge(_) => {
                RowWrite::of(statement, None, spellings).map(Self::Rows)
            }
            Statement::Truncate(truncate) if truncate.partitions.is_none() => {
                let names = truncate.table_names.iter().map(|target| spellings.table(&target.name));
                names.collect::<Result<_>>().map(Self::Truncate)
            }
            _ => Err(unsupported_statement(words)),
        }
    }

    /// What PostgreSQL answers when it has done this to so many rows.
    pub fn tag(&self, rows: u64) -> String {
        match self {
            Self::Rows(write) => format!("{} {rows}", write.verb()),
            Self::Truncate(_) => "TRUNCATE TABLE".to_owned(),
            Self::CreateTable(create) if create.has_no_data => "CREATE TABLE AS".to_owned(),
            Self::CreateTable(create) if create.query.is_some() => format!("SELECT {rows}"),
            Self::CreateTable(_) => "CREATE TABLE".to_owned(),
            Self::CreateSqlView(view) if view.is_materialized => "CREATE MATERIALIZED VIEW".to_owned(),
            Self::CreateSqlView(_) => "CREATE VIEW".to_owned(),
            Self::Refresh(_) => "REFRESH MATERIALIZED VIEW".to_owned(),
            Self::Alter { kind, .. } => format!("ALTER {}", kind.name().to_uppercase()),
            Self::Drop { kind, .. } => format!("DROP {}", kind.name().to_uppercase()),
            Self::Comment { .. } => "COMMENT".to_owned(),
            Self::CreateSchema { .. } => "CREATE SCHEMA".to_owned(),
            Self::RenameSchema { .. } => "ALTER SCHEMA".to_owned(),
            Self::DropSchemas { .. } => "DROP SCHEMA".to_owned(),
            Self::Needless { tag, .. } => (*tag).to_owned(),
        }
    }
}

pub(crate) fn unsupported_statement(words: &[Word]) -> base::error::Error {
    let verb = words.first().map(|word| word.text.to_uppercase()).unwrap_or_default();
    let error = Kind::InvalidSql.error(format!("this {verb} statement is not supported here"));
    match verb.as_str() {
        "EXPLAIN" => error.hint("Send the query to POST /api/v1/explain."),
        "COPY" | "CREATE" => error.hint("SQL cannot read or write files. Load one with `tessera load`."),
        "BEGIN" | "START" | "COMMIT" | "ROLLBACK" | "SET" | "PREPARE" | "DECLARE" => {
            error.hint("It needs a connection, so send it to the PostgreSQL port.")
        }
        _ => error,
    }
}
