//! INSERT, UPDATE, DELETE and MERGE, as they were written.

use base::error::{Kind, Result};
use datafusion::sql::sqlparser::ast::{
    self, Assignment, AssignmentTarget, ConflictTarget, Expr, FromTable, Ident, MergeAction, MergeClause,
    MergeClauseKind, MergeInsertKind, ObjectName, OnConflictAction, OnInsert, Query, SetExpr, Statement, TableFactor,
    TableObject, TableWithJoins, UpdateTableFromKind, With, visit_relations,
};
use storage::Table;

use super::Spellings;
use crate::bind::refuse_if;
use crate::paraphrase::NO_COLUMN;
use crate::tables::WrittenName;

/// Each column with its new value.
pub(super) type Assignments = Vec<(String, Expr)>;

pub struct RowWrite {
    pub table: WrittenName,
    pub(super) alias: Option<Ident>,
    pub(super) with: Option<With>,
    pub(super) form: Form,
}

#[expect(clippy::large_enum_variant, reason = "a statement has one")]
pub(super) enum Form {
    /// Without a source, one row of defaults.
    Insert {
        columns: Vec<String>,
        source: Option<Box<Query>>,
        on_conflict: Option<OnConflict>,
    },
    /// An UPDATE, or a DELETE if it has no assignments.
    Rewrite {
        assignments: Assignments,
        others: Vec<TableWithJoins>,
        condition: Option<Expr>,
    },
    Merge {
        source: TableFactor,
        on: Expr,
        branches: Vec<Branch>,
    },
}

pub(super) struct OnConflict {
    pub target: Option<ConflictTarget>,
    /// With its condition. `None` does nothing.
    pub update: Option<(Assignments, Option<Expr>)>,
}

/// One WHEN of a MERGE.
pub(super) struct Branch {
    pub rows: Matching,
    pub condition: Option<Expr>,
    pub action: Action,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Matching {
    Both,
    OnlySource,
    OnlyTarget,
}

pub(super) enum Action {
    Nothing,
    /// As in [`Form::Rewrite`].
    Rewrite(Assignments),
    Insert {
        columns: Vec<String>,
        values: Vec<Expr>,
    },
}

fn reads_a_table(value: &Expr) -> bool {
    !matches!(value, Expr::Value(_)) && visit_relations(value, |_| std::ops::ControlFlow::Break(())).is_break()
}

fn column(name: &ObjectName) -> Result<String> {
    match &name.0[..] {
        [only] if let Some(name) = only.as_ident() => Ok(name.value.clone()),
        _ => Err(Kind::InvalidSql.error(format!("write the column {name} without its table's name"))),
    }
}

fn columns(names: &[ObjectName]) -> Result<Vec<String>> {
    names.iter().map(column).collect()
}

fn assignments(written: Vec<Assignment>) -> Result<Assignments> {
    let mut all = Vec::new();
    for Assignment { target, value } in written {
        match (target, value) {
            (AssignmentTarget::ColumnName(name), value) => all.push((column(&name)?, value)),
            (AssignmentTarget::Tuple(names), Expr::Tuple(values)) if names.len() == values.len() => {
                all.extend(columns(&names)?.into_iter().zip(values));
            }
            _ => return Err(Kind::InvalidSql.error("a list of columns takes a list of as many values")),
        }
    }
    Ok(all)
}

fn target(table: TableFactor, spellings: Spellings) -> Result<(WrittenName, Option<Ident>)> {
    let TableFactor::Table { name, alias, args: None, version, json_path, sample, partitions, .. } = table else {
        return Err(Kind::InvalidSql.error("only a table can be written to"));
    };
    let is_whole = version.is_none() && json_path.is_none() && sample.is_none() && partitions.is_empty();
    refuse_if(!is_whole, "writing to a sample, a partition or a version of a table")?;
    refuse_if(alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()), "renaming the columns that are written")?;
    Ok((spellings.table(&name)?, alias.map(|alias| alias.name)))
}

fn only_table(from: Vec<TableWithJoins>) -> Result<TableFactor> {
    let Ok([TableWithJoins { relation, joins }]) = <[_; 1]>::try_from(from) else {
        return Err(Kind::InvalidSql.error("UPDATE and DELETE take one table"));
    };
    refuse_if(!joins.is_empty(), "a join of the table that is written (use UPDATE … FROM or DELETE … USING)")?;
    Ok(relation)
}

fn insert_form(insert: ast::Insert) -> Result<Form> {
    refuse_if(insert.or.is_some() || insert.replace_into || insert.ignore, "this way of handling conflicts")?;
    refuse_if(insert.overwrite || insert.partitioned.is_some(), "INSERT OVERWRITE or PARTITION")?;
    refuse_if(insert.returning.is_some() || insert.output.is_some(), "RETURNING")?;
    refuse_if(insert.settings.is_some() || insert.format_clause.is_some(), "SETTINGS or FORMAT")?;
    let is_plain =
        insert.after_columns.is_empty() && insert.multi_table_insert_type.is_none() && insert.assignments.is_empty();
    refuse_if(!is_plain, "this form of INSERT")?;
    let on_conflict = match insert.on {
        None => None,
        Some(OnInsert::OnConflict(ast::OnConflict { conflict_target: target, action })) => {
            let update = match action {
                OnConflictAction::DoNothing => None,
                OnConflictAction::DoUpdate(update) => Some((assignments(update.assignments)?, update.selection)),
            };
            Some(OnConflict { target, update })
        }
        Some(_) => return Err(Kind::InvalidSql.error("ON DUPLICATE KEY is not supported").hint("Write ON CONFLICT.")),
    };
    Ok(Form::Insert { columns: columns(&insert.columns)?, source: insert.source, on_conflict })
}

fn does_nothing(action: &MergeAction) -> bool {
    match action {
        MergeAction::Update(update) => update.assignments.iter().any(|own| own.target.to_string() == NO_COLUMN),
        MergeAction::Insert(insert) => insert.columns.iter().any(|own| own.to_string() == NO_COLUMN),
        MergeAction::Delete { .. } => false,
    }
}

fn branch(MergeClause { when_token: _, clause_kind, predicate, action }: MergeClause) -> Result<Branch> {
    let rows = match clause_kind {
        MergeClauseKind::Matched => Matching::Both,
        MergeClauseKind::NotMatched | MergeClauseKind::NotMatchedByTarget => Matching::OnlySource,
        MergeClauseKind::NotMatchedBySource => Matching::OnlyTarget,
    };
    let action = match action {
        _ if does_nothing(&action) => Action::Nothing,
        MergeAction::Delete { .. } => Action::Rewrite(Vec::new()),
        MergeAction::Update(update) if update.update_predicate.is_none() && update.delete_predicate.is_none() => {
            Action::Rewrite(assignments(update.assignments)?)
        }
        MergeAction::Insert(ref insert)
            if let (MergeInsertKind::Values(values), None) = (&insert.kind, &insert.insert_predicate)
                && let [row] = &values.rows[..] =>
        {
            Action::Insert { columns: columns(&insert.columns)?, values: row.to_vec() }
        }
        other => return Err(Kind::InvalidSql.error(format!("{other} is not supported in MERGE"))),
    };
    Ok(Branch { rows, condition: predicate, action })
}

impl RowWrite {
    pub(super) fn of(statement: Statement, with: Option<With>, spellings: Spellings) -> Result<Self> {
        let ((table, alias), form) = match statement {
            Statement::Insert(insert) => {
                let TableObject::TableName(name) = &insert.table else {
                    return Err(Kind::InvalidSql.error("INSERT into a function is not supported"));
                };
                let alias = insert.table_alias.as_ref().map(|own| own.alias.clone());
                ((spellings.table(name)?, alias), insert_form(insert)?)
            }
            Statement::Update(update) => {
                let has_tail = update.returning.is_some() || update.output.is_some() || update.limit.is_some();
                refuse_if(has_tail, "RETURNING or LIMIT in UPDATE")?;
                refuse_if(update.or.is_some(), "handling conflicts in UPDATE")?;
                let others = match update.from {
                    Some(UpdateTableFromKind::BeforeSet(others) | UpdateTableFromKind::AfterSet(others)) => others,
                    None => Vec::new(),
                };
                let form = Form::Rewrite {
                    assignments: assignments(update.assignments)?,
                    others,
                    condition: update.selection,
                };
                (target(only_table(vec![update.table])?, spellings)?, form)
            }
            Statement::Delete(delete) => {
                refuse_if(!delete.tables.is_empty(), "naming tables before FROM in DELETE")?;
                let has_tail = delete.returning.is_some() || delete.output.is_some() || delete.limit.is_some();
                refuse_if(has_tail, "RETURNING or LIMIT in DELETE")?;
                let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = delete.from;
                let others = delete.using.unwrap_or_default();
                let form = Form::Rewrite { assignments: Vec::new(), others, condition: delete.selection };
                (target(only_table(from)?, spellings)?, form)
            }
            Statement::Merge(merge) => {
                refuse_if(merge.output.is_some(), "RETURNING")?;
                let branches = merge.clauses.into_iter().map(branch).collect::<Result<_>>()?;
                (target(merge.table, spellings)?, Form::Merge { source: merge.source, on: *merge.on, branches })
            }
            _ => return Err(super::unsupported_statement(spellings.0)),
        };
        Ok(Self { table, alias, with, form })
    }

    /// As a command's tag has it.
    pub(super) fn verb(&self) -> &'static str {
        match &self.form {
            Form::Insert { .. } => "INSERT 0",
            Form::Rewrite { assignments, .. } if assignments.is_empty() => "DELETE",
            Form::Rewrite { .. } => "UPDATE",
            Form::Merge { .. } => "MERGE",
        }
    }

    /// The places in the table of the columns that an INSERT is given.
    pub fn places_in(&self, table: &Table) -> Result<Vec<usize>> {
        match &self.form {
            Form::Insert { columns, .. } if !columns.is_empty() => super::column_places(table, columns),
            _ => Ok((0..table.schema.fields().len()).collect()),
        }
    }

    /// Whether it adds rows that depend on no table, so that others may do the same at the same time.
    pub fn only_appends(&self) -> bool {
        let Form::Insert { source, on_conflict: None, .. } = &self.form else { return false };
        let lists_values = |row: &[Expr]| row.iter().all(|value| !reads_a_table(value));
        match source.as_ref().map(|query| &*query.body) {
            Some(SetExpr::Values(values)) => values.rows.iter().all(|row| lists_values(row)),
            other => other.is_none(),
        }
    }

    /// The only columns that it changes, if it leaves all the table's rows there and adds none.
    pub fn updated_columns(&self, table: &Table) -> Option<Vec<String>> {
        let Form::Rewrite { assignments, .. } = &self.form else { return None };
        let names: Vec<String> = assignments.iter().map(|(name, _)| name.clone()).collect();
        let places = super::column_places(table, &names).ok().filter(|places| !places.is_empty())?;
        Some(places.into_iter().map(|place| table.schema.field(place).name().clone()).collect())
    }

    /// Whether it adds a row because the table has none like it.
    pub fn relies_on_absence(&self) -> bool {
        matches!(self.form, Form::Merge { .. } | Form::Insert { on_conflict: Some(_), .. })
    }
}
