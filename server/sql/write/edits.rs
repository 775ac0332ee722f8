//! Turns a write into queries for the rows that it adds and the rows that it hits. All read the table as it was before.
//!
//! ```text
//! UPDATE t SET x = s.x FROM s WHERE t.k = s.k     is     SELECT t.k, s.x, t.ROW_NUMBER FROM t, s WHERE t.k = s.k
//! ```

use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::names::fold_case;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, ConflictTarget, Expr, Ident, Query, SelectItem, SetExpr, TableAlias, TableFactor, TableWithJoins,
    Value,
};
use itertools::Itertools;
use storage::declared::{DeclaredColumn, DeclaredTable};
use storage::{ROW_NUMBER, Table};

use super::rows::{Action, Assignments, Branch, Form, Matching, OnConflict, RowWrite};
use crate::bind::{Destination, TARGET, Unverified};
use crate::engine::Engine;
use crate::parse::{Parsed, Sql};
use crate::tables::Tables;

/// The key of the rows that an INSERT with ON CONFLICT proposes.
const PROPOSED: &str = "PROPOSED";
const EXCLUDED: &str = "excluded";

pub struct Edit {
    pub rows: Unverified,
    /// Where in the table its first columns go.
    pub places: Vec<usize>,
    pub effect: Effect,
}

pub enum Effect {
    Adds,
    /// Its last column numbers rows of the table. They go, and its other columns, if it has any, take their place.
    /// A row that is hit again is an error if there is one here, and is otherwise passed over.
    Replaces(Option<Error>),
    /// Any row is this error.
    Forbids(Error),
}

pub struct Editor<'a> {
    engine: &'a Engine,
    parsed: &'a Parsed,
    write: &'a RowWrite,
    table: &'a Table,
    /// Subqueries find the table itself under its name. Only [`TARGET`] has the numbers of its rows.
    tables: Tables,
}

fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

fn column(table: &str, name: &str) -> Expr {
    Expr::CompoundIdentifier(vec![quoted(table), quoted(name)])
}

/// For SQL that is written here, with a user's names quoted.
fn parsed(text: &str) -> Result<Query> {
    Sql::from(text).parse()?.query().cloned().ok_or_else(|| Kind::Internal.error("it is no query"))
}

fn all(terms: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    let both =
        |left: Expr, right: Expr| Expr::BinaryOp { left: left.into(), op: BinaryOperator::And, right: right.into() };
    terms.into_iter().reduce(both)
}

fn alone(relation: TableFactor) -> TableWithJoins {
    TableWithJoins { relation, joins: Vec::new() }
}

fn stored(key: &str, alias: Option<Ident>) -> TableWithJoins {
    alone(TableFactor::Table {
        name: vec![quoted(key)].into(),
        alias: alias.map(|name| TableAlias { explicit: true, name, columns: Vec::new(), at: None }),
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    })
}

/// Fills in a query that was written with whatever else it needs.
fn filled(mut query: Query, items: Vec<Expr>, from: Vec<TableWithJoins>, terms: Vec<Expr>) -> Query {
    if let SetExpr::Select(select) = &mut *query.body {
        let item =
            |(place, expr): (usize, Expr)| SelectItem::ExprWithAlias { expr, alias: quoted(&format!("V{place}")) };
        select.projection = items.into_iter().enumerate().map(item).collect();
        (select.from, select.selection) = (from, all(select.selection.take().into_iter().chain(terms)));
    }
    query
}

fn select(items: Vec<Expr>, from: Vec<TableWithJoins>, terms: Vec<Expr>) -> Result<Query> {
    Ok(filled(parsed("SELECT 1")?, items, from, terms))
}

fn none_of(rows: TableWithJoins, terms: Vec<Expr>) -> Result<Expr> {
    let subquery = select(vec![Expr::value(Value::Boolean(true))], vec![rows], terms)?.into();
    Ok(Expr::Exists { subquery, negated: true })
}

fn hit_twice(statement: &str) -> Error {
    let error = Kind::QueryFailed.error(format!("{statement} cannot affect a row a second time"));
    error.hint("Make sure that no two of the source's rows have the same key.").sqlstate("21000")
}

pub fn column_places(table: &Table, names: &[String]) -> Result<Vec<usize>> {
    if let Some(repeated) = names.iter().duplicates().next() {
        return Err(Kind::InvalidSql.error(format!("the column \"{repeated}\" is named twice")).sqlstate("42701"));
    }
    let place = |name: &String| {
        let unknown = || Kind::InvalidSql.error(format!("the table \"{}\" has no column \"{name}\"", table.name));
        let known = table.columns.fields().iter().map(|field| field.name().as_str());
        let (fields, name) = (table.schema.fields(), fold_case(name));
        let trimmed = || fields.iter().position(|field| field.name().trim() == name.trim());
        fields.find(&name).map(|(place, _)| place).or_else(trimmed).ok_or_else(|| unknown().suggest(&name, known))
    };
    names.iter().map(place).collect()
}

/// The value, with the column's default in the place of the word DEFAULT.
fn or_default(value: &Expr, field: &Field) -> Result<Expr> {
    match value {
        Expr::Identifier(word) if word.value == "default" && word.quote_style.is_none() => {
            crate::bind::parse_expression(field.default_value().unwrap_or("NULL"), &Default::default())
        }
        other => Ok(other.clone()),
    }
}

impl<'a> Editor<'a> {
    pub fn new(engine: &'a Engine, parsed: &'a Parsed, write: &'a RowWrite, table: &'a Table, tables: &Tables) -> Self {
        let mut tables = tables.clone();
        tables.insert(TARGET.to_owned(), Arc::new(table.numbered()));
        Self { engine, parsed, write, table, tables }
    }

    /// For an INSERT with ON CONFLICT, this only gives the rows that it proposes.
    pub fn edits(&self) -> Result<Vec<Edit>> {
        match &self.write.form {
            Form::Insert { columns, source: Some(source), .. } => Ok(vec![self.insertion(columns, source)?]),
            Form::Insert { source: None, .. } => {
                let first = self.table.schema.field(0).name().clone();
                Ok(vec![self.insertion(&[first], &parsed("VALUES (DEFAULT)")?)?])
            }
            Form::Rewrite { assignments, others, condition } => {
                Ok(vec![self.replacement(assignments, others.clone(), condition.iter().cloned().collect(), None)?])
            }
            Form::Merge { source, on, branches } => (1..=branches.len())
                .filter_map(|count| self.branch(source, on, &branches[..count]).transpose())
                .collect(),
        }
    }

    pub fn has_conflicts_to_resolve(&self) -> bool {
        matches!(self.write.form, Form::Insert { on_conflict: Some(_), .. })
    }

    /// What an INSERT with ON CONFLICT does with the rows that it proposes.
    pub fn resolve_conflicts(mut self, proposed: &Table) -> Result<Vec<Edit>> {
        let Form::Insert { on_conflict: Some(on_conflict), .. } = &self.write.form else { return Ok(Vec::new()) };
        self.tables.insert(PROPOSED.to_owned(), Arc::new(proposed.numbered()));
        let keys = self.conflict_keys(on_conflict)?;
        let excluded = || stored(PROPOSED, Some(quoted(EXCLUDED)));
        let same = |key: &Vec<String>| {
            let equal = |name: &String| Expr::BinaryOp {
                left: column(&self.name(), name).into(),
                op: BinaryOperator::Eq,
                right: column(EXCLUDED, name).into(),
            };
            key.iter().map(equal).collect_vec()
        };
        let listed = |key: &Vec<String>| key.iter().map(|name| base::names::quote(name)).join(", ");

        // Of rows with one key, the first is meant. A key with a NULL equals no other.
        let is_first = |key| {
            format!("(row_number() OVER (PARTITION BY {0} ORDER BY 1) = 1 OR NOT ({0}) IS NOT NULL)", listed(key))
        };
        let firsts = keys.iter().map(is_first).chain(["TRUE".to_owned()]).join(" AND ");
        let mut template = parsed(&format!("SELECT 1 FROM t QUALIFY {firsts}"))?;
        order_windows_by(&mut template, &column(EXCLUDED, ROW_NUMBER));
        let values = self.table.schema.fields().iter().map(|field| column(EXCLUDED, field.name())).collect();
        let are_new = keys.iter().map(|key| none_of(self.target(), same(key))).try_collect()?;
        let mut edits = vec![self.insertion(&[], &filled(template, values, vec![excluded()], are_new))?];
        if let (Some((assignments, condition)), [key]) = (&on_conflict.update, &keys[..]) {
            let repeats = format!("SELECT 1 WHERE ({0}) IS NOT NULL GROUP BY {0} HAVING count(*) > 1", listed(key));
            let repeats = filled(parsed(&repeats)?, vec![column(EXCLUDED, &key[0])], vec![excluded()], Vec::new());
            let effect = Effect::Forbids(hit_twice("ON CONFLICT DO UPDATE"));
            edits.insert(0, Edit { rows: self.bind(repeats, &[])?, places: Vec::new(), effect });
            let terms = same(key).into_iter().chain(condition.clone()).collect();
            edits.push(self.replacement(assignments, vec![excluded()], terms, None)?);
        }
        Ok(edits)
    }

    fn conflict_keys(&self, OnConflict { target, update }: &OnConflict) -> Result<Vec<Vec<String>>> {
        let declared = self.table.columns.keys().into_iter();
        match target {
            Some(ConflictTarget::Columns(names)) => {
                let places = column_places(self.table, &names.iter().map(|name| name.value.clone()).collect_vec())?;
                Ok(vec![places.into_iter().map(|place| self.table.schema.field(place).name().clone()).collect()])
            }
            Some(ConflictTarget::OnConstraint(name)) => {
                let name = name.0.last().and_then(|part| part.as_ident()).map_or("", |name| &name.value);
                let key = declared.into_iter().find(|key| fold_case(&key.name_in(self.table)) == name);
                let unknown =
                    || Kind::InvalidSql.error(format!("the table has no key named \"{name}\"")).sqlstate("42704");
                Ok(vec![key.ok_or_else(unknown)?.columns])
            }
            None if update.is_some() => {
                Err(Kind::InvalidSql.error("syntax error: ON CONFLICT DO UPDATE needs the columns of a key"))
            }
            None => Ok(declared.map(|key| key.columns).collect()),
        }
    }

    /// What the statement calls the table.
    fn name(&self) -> String {
        self.write.alias.as_ref().map_or_else(|| fold_case(&self.table.full_name.name), |alias| alias.value.clone())
    }

    fn target(&self) -> TableWithJoins {
        stored(TARGET, self.write.alias.clone())
    }

    fn bind(&self, mut query: Query, places: &[usize]) -> Result<Unverified> {
        if let Some(with) = self.write.with.clone() {
            query = Query { with: Some(with), body: SetExpr::Query(query.into()).into(), ..parsed("SELECT 1")? };
        }
        let types: Vec<&DataType> = places.iter().map(|place| self.table.schema.field(*place).data_type()).collect();
        self.engine.bind_query(&query, self.parsed, &self.tables, Destination::Columns(&types))
    }

    fn places(&self, columns: &[String]) -> Result<Vec<usize>> {
        if columns.is_empty() {
            Ok((0..self.table.schema.fields().len()).collect())
        } else {
            column_places(self.table, columns)
        }
    }

    fn insertion(&self, columns: &[String], source: &Query) -> Result<Edit> {
        let mut places = self.places(columns)?;
        let mut source = source.clone();
        if let SetExpr::Values(values) = &mut *source.body {
            for (value, place) in values.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&places)) {
                if matches!(value, Expr::Identifier(_)) {
                    *value = or_default(value, self.table.columns.field(*place))?;
                }
            }
        }
        let mut rows = self.bind(source, &places)?;
        let (given, wanted) = (rows.width(), places.len());
        if given < wanted && columns.is_empty() && self.parsed.settings.is_postgres() {
            places.truncate(given);
        } else if given != wanted {
            let message = format!("{given} values are given for {wanted} columns of \"{}\"", self.table.name);
            return Err(Kind::InvalidSql.error(message).sqlstate("42601"));
        }
        let left_out = self.table.columns.fields().iter().enumerate().filter(|(place, _)| !places.contains(place));
        for (place, field) in left_out.filter(|(_, field)| field.default_value().is_some()).collect_vec() {
            rows = rows.with_value(self.engine.bind_default(field, &self.parsed.settings)?)?;
            places.push(place);
        }
        Ok(Edit { rows, places, effect: Effect::Adds })
    }

    fn replacement(
        &self,
        assignments: &Assignments,
        others: Vec<TableWithJoins>,
        terms: Vec<Expr>,
        if_hit_twice: Option<Error>,
    ) -> Result<Edit> {
        let assigned = column_places(self.table, &assignments.iter().map(|(name, _)| name.clone()).collect_vec())?;
        let places = if assignments.is_empty() { Vec::new() } else { self.places(&[])? };
        let name = self.name();
        // Another table of the statement may have the same name, in another schema.
        let own = |field: &str| match self.write.alias {
            Some(_) => column(&name, field),
            None => {
                Expr::CompoundIdentifier([&fold_case(&self.table.full_name.schema), &name, field].map(quoted).into())
            }
        };
        let value = |place: &usize| match assigned.iter().position(|own| own == place) {
            Some(index) => or_default(&assignments[index].1, self.table.columns.field(*place)),
            None => Ok(own(self.table.schema.field(*place).name())),
        };
        let items = places.iter().map(value).chain([Ok(own(ROW_NUMBER))]).try_collect()?;
        let query = select(items, [self.target()].into_iter().chain(others).collect(), terms)?;
        Ok(Edit { rows: self.bind(query, &places)?, places, effect: Effect::Replaces(if_hit_twice) })
    }

    /// The last of these branches, for the rows that the others have left to it.
    fn branch(&self, source: &TableFactor, on: &Expr, branches: &[Branch]) -> Result<Option<Edit>> {
        let (Branch { rows, condition, action }, earlier) =
            branches.split_last().ok_or_else(|| Kind::Internal.error("no branch"))?;
        let is_passed_over = |other: &Branch| {
            Expr::IsNotTrue(other.condition.clone().unwrap_or_else(|| Expr::value(Value::Boolean(true))).into())
        };
        let source = alone(source.clone());
        let (matching, others) = match rows {
            Matching::Both => (on.clone(), vec![source]),
            Matching::OnlySource => (none_of(self.target(), vec![on.clone()])?, vec![source]),
            Matching::OnlyTarget => (none_of(source, vec![on.clone()])?, Vec::new()),
        };
        let left = earlier.iter().filter(|other| other.rows == *rows).map(is_passed_over);
        let terms = [matching].into_iter().chain(left).chain(condition.clone()).collect();
        let edit = match action {
            Action::Nothing => return Ok(None),
            Action::Rewrite(assignments) => self.replacement(assignments, others, terms, Some(hit_twice("MERGE"))),
            Action::Insert { columns, values } => {
                let fields = self.places(columns)?.into_iter().map(|place| self.table.columns.field(place));
                let mut items: Vec<Expr> =
                    values.iter().zip(fields).map(|own| or_default(own.0, own.1)).try_collect()?;
                items.extend_from_slice(&values[items.len()..]);
                self.insertion(columns, &select(items, others, terms)?)
            }
        };
        edit.map(Some)
    }
}

/// No SQL can spell the number of a row, so it is put in afterwards.
fn order_windows_by(query: &mut Query, key: &Expr) {
    use datafusion::sql::sqlparser::ast::{Function, WindowType, visit_expressions_mut};
    let _ = visit_expressions_mut(query, |expr| {
        if let Expr::Function(Function { over: Some(WindowType::WindowSpec(window)), .. }) = expr {
            window.order_by.iter_mut().for_each(|order| order.expr = key.clone());
        }
        std::ops::ControlFlow::<()>::Continue(())
    });
}

impl Engine {
    /// A table's rows in new columns, each from a column of its name or from the expression that is given for it.
    pub fn bind_columns(&self, table: &Arc<Table>, columns: &[(Field, Source)], parsed: &Parsed) -> Result<Unverified> {
        let value = |(field, source): &(Field, Source)| match source {
            Source::Column(name) => Ok(Expr::Identifier(quoted(name))),
            Source::Default => or_default(&Expr::Identifier(Ident::new("default")), field),
            Source::Value(value) => Ok(Expr::clone(value)),
        };
        let query = select(columns.iter().map(value).try_collect()?, vec![stored(TARGET, None)], Vec::new())?;
        let mut tables = Tables::default();
        tables.insert(TARGET.to_owned(), table.clone());
        let types = columns.iter().map(|(field, _)| field.data_type()).collect_vec();
        self.bind_query(&query, parsed, &tables, Destination::Columns(&types))
    }
}

/// Where a column of an altered table gets its values.
pub enum Source {
    /// In lower case.
    Column(String),
    Default,
    Value(Box<Expr>),
}
