//! CREATE TABLE, and the definitions of columns and keys.

use base::error::{Kind, Result};
use datafusion::sql::sqlparser::ast::{
    self, ColumnDef, ColumnOption, CreateTableLikeDefaults, CreateTableLikeKind, Ident, IndexColumn, Query, SetExpr,
    TableConstraint,
};
use itertools::Itertools;
use storage::declared::DeclaredKey;

use super::Spellings;
use super::printed::printed;
use crate::bind::refuse_if;
use crate::paraphrase::NO_TYPE;
use crate::tables::WrittenName;

pub struct CreateTable {
    pub name: WrittenName,
    pub columns: Vec<ColumnDefinition>,
    /// Another table whose columns it takes, and whether with their defaults.
    pub like: Option<(WrittenName, bool)>,
    pub keys: Vec<DeclaredKey>,
    pub has_constraints: bool,
    pub query: Option<Box<Query>>,
    /// For the query's first columns.
    pub names: Vec<String>,
    pub has_no_data: bool,
    pub is_temporary: bool,
    pub on_commit: Option<OnCommit>,
    pub if_not_exists: bool,
    pub or_replace: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum OnCommit {
    Drop,
    DeleteRows,
}

pub struct ColumnDefinition {
    pub name: String,
    pub data_type: ast::DataType,
    /// As SQL.
    pub default: Option<String>,
    pub keys: Vec<DeclaredKey>,
    pub has_constraints: bool,
}

pub(super) fn key_of(constraint: &TableConstraint) -> Option<DeclaredKey> {
    let key = |name: &Option<Ident>, columns: &[IndexColumn], is_primary| {
        let column = |own: &IndexColumn| match &own.column.expr {
            ast::Expr::Identifier(name) => Some(name.value.clone()),
            _ => None,
        };
        let columns = columns.iter().map(column).collect::<Option<_>>()?;
        Some(DeclaredKey { name: name.as_ref().map(|name| name.value.clone()), columns, is_primary })
    };
    match constraint {
        TableConstraint::PrimaryKey(own) => key(&own.name, &own.columns, true),
        TableConstraint::Unique(own) => key(&own.name, &own.columns, false),
        _ => None,
    }
}

impl ColumnDefinition {
    pub(super) fn of(ColumnDef { name, data_type, options }: ColumnDef, spellings: Spellings) -> Result<Self> {
        refuse_if(name.value.is_empty(), "an empty column name")?;
        let mut column =
            Self { name: spellings.of(&name), data_type, default: None, keys: Vec::new(), has_constraints: false };
        for option in options {
            match option.option {
                ColumnOption::Null => {}
                ColumnOption::Default(value) => column.default = Some(printed(&value)),
                ColumnOption::Collation(name) => {
                    refuse_if(name.to_string() != "\"c\"", "a collation other than \"C\"")?
                }
                ColumnOption::Generated { .. }
                | ColumnOption::Identity(_)
                | ColumnOption::Materialized(_)
                | ColumnOption::Alias(_)
                | ColumnOption::Ephemeral(_)
                | ColumnOption::OnUpdate(_)
                | ColumnOption::DialectSpecific(_) => refuse_if(true, "a generated column")?,
                other => {
                    let is_primary = matches!(other, ColumnOption::PrimaryKey(_));
                    if is_primary || matches!(other, ColumnOption::Unique(_)) {
                        let columns = vec![name.value.clone()];
                        column.keys.push(DeclaredKey { name: option.name.map(|own| own.value), columns, is_primary });
                    }
                    column.has_constraints = true;
                }
            }
        }
        Ok(column)
    }
}

impl CreateTable {
    pub(super) fn of(create: ast::CreateTable, spellings: Spellings) -> Result<Self> {
        refuse_if(create.clone.is_some(), "CLONE in CREATE TABLE")?;
        refuse_if(create.inherits.is_some() || create.partition_of.is_some(), "INHERITS or PARTITION OF")?;
        refuse_if(create.dynamic || create.volatile, "a table that changes by itself")?;
        refuse_if(create.with_row_access_policy.is_some() || create.with_aggregation_policy.is_some(), "a policy")?;
        refuse_if(create.on_commit.is_some() && !create.temporary, "ON COMMIT for a table that is not temporary")?;
        let is_empty = create.columns.is_empty() && create.query.is_none() && create.like.is_none();
        refuse_if(is_empty, "a table without columns")?;
        if let Some(repeated) = create.columns.iter().map(|column| &column.name.value).duplicates().next() {
            return Err(Kind::InvalidSql
                .error(format!("the column \"{repeated}\" is declared twice"))
                .sqlstate("42701"));
        }
        let (bare, typed): (Vec<_>, Vec<_>) =
            create.columns.into_iter().partition(|own| own.data_type.to_string() == NO_TYPE);
        let columns: Vec<_> = typed.into_iter().map(|own| ColumnDefinition::of(own, spellings)).try_collect()?;
        let like = create.like.map(|(CreateTableLikeKind::Plain(like) | CreateTableLikeKind::Parenthesized(like))| {
            spellings.table(&like.name).map(|name| (name, like.defaults == Some(CreateTableLikeDefaults::Including)))
        });
        let of_columns = columns.iter().flat_map(|column| column.keys.clone());
        Ok(Self {
            name: spellings.table(&create.name)?,
            like: like.transpose()?,
            keys: of_columns.chain(create.constraints.iter().filter_map(key_of)).collect(),
            has_constraints: !create.constraints.is_empty() || columns.iter().any(|column| column.has_constraints),
            columns,
            query: create.query,
            names: bare.iter().map(|own| spellings.of(&own.name)).collect(),
            has_no_data: false,
            is_temporary: create.temporary,
            on_commit: create.on_commit.and_then(|action| match action {
                ast::OnCommit::Drop => Some(OnCommit::Drop),
                ast::OnCommit::DeleteRows => Some(OnCommit::DeleteRows),
                ast::OnCommit::PreserveRows => None,
            }),
            if_not_exists: create.if_not_exists,
            or_replace: create.or_replace,
        })
    }

    pub(super) fn of_select_into(mut query: Box<Query>, spellings: Spellings) -> Result<Self> {
        let into = if let SetExpr::Select(select) = &mut *query.body { select.into.take() } else { None };
        let into = into.ok_or_else(|| super::unsupported_statement(spellings.0))?;
        Ok(Self {
            name: spellings.table(&into.name)?,
            columns: Vec::new(),
            like: None,
            keys: Vec::new(),
            has_constraints: false,
            query: Some(query),
            names: Vec::new(),
            has_no_data: false,
            is_temporary: into.temporary,
            on_commit: None,
            if_not_exists: false,
            or_replace: false,
        })
    }
}
