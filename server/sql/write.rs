//! Reads the statements that change tables, and refuses the clauses that would be ignored.

use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast::{
    self, Assignment, AssignmentTarget, ColumnDef, ColumnOption, Expr, FromTable, Ident, ObjectName, ObjectType, Query,
    SelectItem, SetExpr, Statement, TableFactor, TableObject, TableWithJoins,
};
use itertools::Itertools;
use storage::{ROW_NUMBER, Table};

use crate::bind::{Destination, Tables, Unverified, refuse_if, unsupported_statement};
use crate::engine::Engine;
use crate::parse::{Parsed, Sql};

pub enum Write<'a> {
    Create(Create<'a>),
    Insert { table: String, columns: Vec<String>, source: &'a Query },
    Rewrite(Rewrite<'a>),
    Drop { tables: Vec<String>, if_exists: bool },
}

pub struct Create<'a> {
    pub table: String,
    pub columns: &'a [ColumnDef],
    pub query: Option<&'a Query>,
    pub if_not_exists: bool,
    pub or_replace: bool,
    pub warnings: Vec<String>,
}

/// An UPDATE, or a DELETE if it has no assignments.
pub struct Rewrite<'a> {
    pub table: String,
    alias: Option<&'a Ident>,
    assignments: Vec<(String, &'a Expr)>,
    condition: Option<&'a Expr>,
}

/// The last part of a name, which may be qualified by `public`.
fn plain_name(name: &ObjectName) -> Result<String> {
    match name.0.iter().map(|part| part.as_ident().map(|part| part.value.as_str())).collect_vec()[..] {
        [Some(table)] | [Some("public"), Some(table)] => Ok(table.to_owned()),
        _ => Err(Kind::InvalidSql.error(format!("unknown schema in {name}"))),
    }
}

impl<'a> Write<'a> {
    pub fn of(parsed: &'a Parsed) -> Result<Self> {
        let table_name = |name: &ObjectName| Ok::<_, base::error::Error>(parsed.spelling(&plain_name(name)?));
        match &parsed.statement {
            Statement::CreateTable(create) if !create.external && create.location.is_none() => {
                refuse_if(create.temporary, "a temporary table")?;
                refuse_if(create.like.is_some() || create.clone.is_some(), "LIKE in CREATE TABLE")?;
                refuse_if(create.inherits.is_some() || create.partition_of.is_some(), "INHERITS or PARTITION OF")?;
                refuse_if(
                    create.dynamic || create.volatile || create.on_commit.is_some(),
                    "a table that changes by itself",
                )?;
                refuse_if(
                    create.with_row_access_policy.is_some() || create.with_aggregation_policy.is_some(),
                    "a policy",
                )?;
                refuse_if(create.columns.is_empty() && create.query.is_none(), "a table without columns")?;
                let options =
                    create.columns.iter().flat_map(|column| &column.options).map(|option| &option.option).collect_vec();
                let fills_in = |option: &&ColumnOption| {
                    matches!(
                        option,
                        ColumnOption::Default(_)
                            | ColumnOption::Generated { .. }
                            | ColumnOption::Identity(_)
                            | ColumnOption::Materialized(_)
                            | ColumnOption::Alias(_)
                            | ColumnOption::Ephemeral(_)
                            | ColumnOption::OnUpdate(_)
                            | ColumnOption::DialectSpecific(_)
                    )
                };
                refuse_if(options.iter().any(fills_in), "a default or generated column")?;
                let collates = |option: &&ColumnOption| match option {
                    ColumnOption::Collation(name) => name.to_string() != "\"c\"",
                    _ => false,
                };
                refuse_if(options.iter().any(collates), "a collation other than \"C\"")?;
                let constrains = !create.constraints.is_empty()
                    || options.iter().any(|option| !matches!(option, ColumnOption::Null));
                Ok(Self::Create(Create {
                    table: table_name(&create.name)?,
                    columns: &create.columns,
                    query: create.query.as_deref(),
                    if_not_exists: create.if_not_exists,
                    or_replace: create.or_replace,
                    warnings: constrains
                        .then(|| "constraints are accepted but not enforced".to_owned())
                        .into_iter()
                        .collect(),
                }))
            }
            Statement::Insert(
                insert @ ast::Insert { table: TableObject::TableName(name), source: Some(source), .. },
            ) => {
                refuse_if(
                    insert.on.is_some() || insert.or.is_some() || insert.replace_into || insert.ignore,
                    "handling conflicts in INSERT",
                )?;
                refuse_if(insert.overwrite || insert.partitioned.is_some(), "INSERT OVERWRITE or PARTITION")?;
                refuse_if(insert.returning.is_some() || insert.output.is_some(), "RETURNING")?;
                refuse_if(insert.settings.is_some() || insert.format_clause.is_some(), "SETTINGS or FORMAT")?;
                refuse_if(
                    !insert.after_columns.is_empty() || insert.multi_table_insert_type.is_some(),
                    "this form of INSERT",
                )?;
                Ok(Self::Insert {
                    table: table_name(name)?,
                    columns: insert.columns.iter().map(plain_name).collect::<Result<_>>()?,
                    source,
                })
            }
            Statement::Update(update) => {
                refuse_if(update.from.is_some(), "UPDATE … FROM (use a subquery)")?;
                refuse_if(
                    update.returning.is_some() || update.output.is_some() || update.limit.is_some(),
                    "RETURNING or LIMIT in UPDATE",
                )?;
                refuse_if(update.or.is_some(), "handling conflicts in UPDATE")?;
                Rewrite::of(std::slice::from_ref(&update.table), &update.assignments, update.selection.as_ref())
            }
            Statement::Delete(delete) => {
                refuse_if(delete.using.is_some() || !delete.tables.is_empty(), "DELETE … USING (use a subquery)")?;
                refuse_if(
                    delete.returning.is_some() || delete.output.is_some() || delete.limit.is_some(),
                    "RETURNING or LIMIT in DELETE",
                )?;
                let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
                Rewrite::of(from, &[], delete.selection.as_ref())
            }
            Statement::Truncate(truncate) if truncate.table_names.len() == 1 && truncate.partitions.is_none() => {
                let table = table_name(&truncate.table_names[0].name)?;
                Ok(Self::Rewrite(Rewrite { table, alias: None, assignments: Vec::new(), condition: None }))
            }
            Statement::Drop { object_type: ObjectType::Table, names, if_exists, .. } => {
                Ok(Self::Drop { tables: names.iter().map(table_name).collect::<Result<_>>()?, if_exists: *if_exists })
            }
            _ => Err(unsupported_statement(parsed)),
        }
    }
}

impl<'a> Rewrite<'a> {
    fn of(from: &'a [TableWithJoins], assignments: &'a [Assignment], condition: Option<&'a Expr>) -> Result<Write<'a>> {
        let [TableWithJoins { relation: relation @ TableFactor::Table { name, alias, args: None, .. }, joins }] = from
        else {
            return Err(Kind::InvalidSql.error("UPDATE and DELETE take one table"));
        };
        let is_whole = match relation {
            TableFactor::Table { version: None, json_path: None, sample: None, partitions, .. } => {
                partitions.is_empty()
            }
            _ => false,
        };
        refuse_if(!is_whole, "a sample, a partition or a version of a table in UPDATE or DELETE")?;
        refuse_if(
            alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()),
            "renaming columns in UPDATE or DELETE",
        )?;
        refuse_if(!joins.is_empty(), "a join in UPDATE or DELETE (use a subquery)")?;
        let assignment = |assignment: &'a Assignment| match &assignment.target {
            AssignmentTarget::ColumnName(column) => Ok((plain_name(column)?, &assignment.value)),
            AssignmentTarget::Tuple(_) => Err(Kind::InvalidSql.error("assign one column at a time")),
        };
        let assignments = assignments.iter().map(assignment).collect::<Result<_>>()?;
        Ok(Write::Rewrite(Self {
            table: plain_name(name)?,
            alias: alias.as_ref().map(|alias| &alias.name),
            assignments,
            condition,
        }))
    }

    pub fn assigned_columns(&self) -> Vec<String> {
        self.assignments.iter().map(|(column, _)| column.clone()).collect()
    }
}

impl Engine {
    pub fn declared_columns(&self, create: &Create, parsed: &Parsed) -> Result<Vec<(String, DataType)>> {
        if let Some(repeated) = create.columns.iter().map(|column| &column.name.value).duplicates().next() {
            return Err(Kind::InvalidSql.error(format!("the column \"{repeated}\" is declared twice")));
        }
        refuse_if(create.columns.iter().any(|column| column.name.value.is_empty()), "an empty column name")?;
        create
            .columns
            .iter()
            .map(|column| Ok((parsed.spelling_of(&column.name), self.bind_type(&column.data_type)?)))
            .collect()
    }

    /// A query for the rows that the statement hits: their new values if it is an UPDATE, and then
    /// their numbers.
    pub fn bind_rewrite(
        &self,
        rewrite: &Rewrite,
        table: &Table,
        parsed: &Parsed,
        tables: &Tables,
    ) -> Result<Unverified> {
        let quoted = |name: &str| Ident::with_quote('"', name);
        let value = |field: &Arc<datafusion::arrow::datatypes::Field>| {
            let assigned = rewrite.assignments.iter().find(|(column, _)| column.trim() == field.name().trim());
            assigned.map_or_else(|| Expr::Identifier(quoted(field.name())), |(_, value)| (*value).clone())
        };
        let values = table.schema.fields().iter().filter(|_| !rewrite.assignments.is_empty()).map(value);
        let items = values.chain([Expr::Identifier(quoted(ROW_NUMBER))]).enumerate();

        let mut template = Sql::from("SELECT 1 FROM t AS t").parse()?;
        let Statement::Query(query) = &mut template.statement else { return Err(unsupported_statement(parsed)) };
        if let SetExpr::Select(select) = &mut *query.body
            && let TableFactor::Table { name, alias: Some(alias), .. } = &mut select.from[0].relation
        {
            (*name, alias.name) =
                (vec![quoted(ROW_NUMBER)].into(), rewrite.alias.cloned().unwrap_or_else(|| quoted(&table.key)));
            select.projection = items
                .map(|(index, expr)| SelectItem::ExprWithAlias { expr, alias: quoted(&index.to_string()) })
                .collect();
            select.selection = rewrite.condition.cloned();
        }
        // Subqueries find the table itself under its name. Only the outer query sees the numbered one.
        let mut tables = tables.clone();
        tables.insert(ROW_NUMBER.to_owned(), Arc::new(table.numbered()));
        self.bind_query(query, parsed, &tables, Destination::Columns(&[]))
    }
}
