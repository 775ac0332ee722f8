//! What a name means at one place in a query.

use std::cell::RefCell;
use std::sync::Arc;

use base::error::{Error, Result};
use base::names::PUBLIC;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, TableReference};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self, Ident, NamedWindowDefinition, ObjectName, TableAlias, Value};
use foldhash::HashMap;
use itertools::Itertools;

use super::typing::{Shown, Typed};
use super::{Binder, invalid, refuse_if};

/// A plan, and what the query calls its columns.
#[derive(Clone)]
pub(super) struct Relation {
    pub plan: LogicalPlan,
    pub columns: Vec<Slot>,
}

#[derive(Clone)]
pub(super) struct Slot {
    pub table: Option<TableReference>,
    /// That of its table, unless that has an alias.
    pub schema: Option<Arc<str>>,
    pub name: String,
    /// The plan's own name for it.
    pub column: Column,
    pub data_type: DataType,
    pub shown: Shown,
    /// USING has merged it into another, so it is found only with its table's name.
    pub is_merged: bool,
    /// Finds it where no column has this name.
    pub nickname: Option<String>,
}

impl Slot {
    pub fn of_field(table: Option<&TableReference>, field: &Field) -> Self {
        let value = Typed::new(Expr::Column(Column::new(table.cloned(), field.name())), field.data_type().clone());
        Self::new(table.cloned(), field.name().clone(), value)
    }

    /// The value must be a column.
    pub fn new(table: Option<TableReference>, name: String, value: Typed) -> Self {
        let (relation, own) = value.expr.qualified_name();
        let Typed { data_type, shown, .. } = value;
        Self {
            table,
            schema: None,
            name,
            column: Column::new(relation, own),
            data_type,
            shown,
            is_merged: false,
            nickname: None,
        }
    }

    pub fn value(&self) -> Typed {
        Typed { expr: Expr::Column(self.column.clone()), data_type: self.data_type.clone(), shown: self.shown }
    }

    /// The same name for another column of the plan.
    pub fn holding(&self, value: Typed) -> Self {
        Self {
            is_merged: self.is_merged,
            schema: self.schema.clone(),
            ..Self::new(self.table.clone(), self.name.clone(), value)
        }
    }

    pub fn is_of(&self, table: &TableReference) -> bool {
        self.table.as_ref().is_some_and(|own| own.table() == table.table())
            && table.schema().is_none_or(|schema| schema == self.schema.as_deref().unwrap_or(PUBLIC))
    }

    pub fn full_name(&self) -> String {
        Column::new(self.table.clone(), &self.name).flat_name()
    }
}

impl Relation {
    pub fn values(&self) -> Vec<Typed> {
        self.columns.iter().map(Slot::value).collect()
    }

    /// `AS name (columns)`. The list may name only the first columns.
    pub fn aliased(mut self, alias: Option<&TableAlias>) -> Result<Self> {
        let Some(TableAlias { explicit: _, name, columns, at }) = alias else { return Ok(self) };
        refuse_if(at.is_some(), "AT in a table's alias")?;
        refuse_if(columns.iter().any(|column| column.data_type.is_some()), "a type in a table's alias")?;
        self.columns.retain(|slot| !slot.is_merged);
        if columns.len() > self.columns.len() {
            let has = self.columns.len();
            let given = columns.len();
            return Err(invalid(format!("{name} has {has} columns, but {given} names are given")));
        }
        self.columns.iter_mut().zip(columns).for_each(|(slot, column)| slot.name.clone_from(&column.name.value));
        Ok(self.named(&name.value))
    }

    /// Columns that only their tables told apart are numbered: `k`, `k:1`.
    pub fn named(mut self, table: &str) -> Self {
        let table = TableReference::bare(table);
        let mut seen: HashMap<String, (TableReference, usize)> = HashMap::default();
        for slot in &mut self.columns {
            slot.schema = None;
            let Some(own) = slot.table.replace(table.clone()) else { continue };
            let (first, copies) = seen.entry(slot.name.clone()).or_insert((own.clone(), 0));
            if *first != own {
                *copies += 1;
                slot.name = format!("{}:{copies}", slot.name);
            }
        }
        self
    }
}

/// One entry of the select list.
#[derive(Clone)]
pub(super) struct Item {
    pub value: Typed,
    pub name: String,
    /// For a column that is listed as it is.
    pub table: Option<TableReference>,
}

impl Item {
    pub fn of(slot: &Slot) -> Self {
        Self { value: slot.value(), name: slot.name.clone(), table: slot.table.clone() }
    }
}

/// The item that a number stands for.
pub(super) fn item_at<'a>(node: &ast::Expr, scope: &Scope<'a>) -> Result<Option<&'a Item>> {
    let ast::Expr::Value(ast::ValueWithSpan { value: Value::Number(digits, _), .. }) = node else { return Ok(None) };
    let item = digits.parse::<usize>().ok().and_then(|place| scope.items.get(place.checked_sub(1)?));
    let clause = scope.clause;
    let count = scope.items.len();
    item.map(Some)
        .ok_or_else(|| invalid(format!("{clause} {digits} is not a place in the select list, which has {count}")))
}

/// The first item that a bare name stands for.
pub(super) fn item_named<'a>(node: &ast::Expr, scope: &Scope<'a>) -> Option<&'a Item> {
    let ast::Expr::Identifier(name) = node else { return None };
    scope.items.iter().find(|item| item.name == name.value)
}

/// The aggregates, windows and unnests of one SELECT. Its expressions read each as a column.
#[derive(Default)]
pub(super) struct Calls {
    pub aggregates: Vec<Hoisted>,
    pub windows: Vec<Hoisted>,
    pub unnests: Vec<Hoisted>,
}

#[derive(Clone)]
pub(super) struct Hoisted {
    pub call: Expr,
    pub name: String,
}

impl Hoisted {
    pub fn definition(&self) -> Expr {
        self.call.clone().alias(&self.name)
    }

    pub fn is_read_by(list: &[Self], expr: &Expr) -> bool {
        expr.column_refs().iter().any(|column| list.iter().any(|hoisted| hoisted.name == column.name))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub columns: &'a [Slot],
    pub outer: Option<&'a Scope<'a>>,
    /// Where this is, for errors.
    pub clause: &'static str,
    /// The select list, in the clauses that may use its names.
    pub items: &'a [Item],
    /// Whether an item hides a column of the same name.
    pub prefers_items: bool,
    /// `None` where no aggregate, window or unnest may stand.
    pub calls: Option<&'a RefCell<Calls>>,
    pub windows: &'a [NamedWindowDefinition],
}

pub(super) enum Found<'a> {
    Column { slot: &'a Slot, is_outer: bool },
    Item(&'a Item),
}

impl<'a> Scope<'a> {
    pub fn new(columns: &'a [Slot], outer: Option<&'a Scope<'a>>, clause: &'static str) -> Self {
        Self { columns, outer, clause, items: &[], prefers_items: false, calls: None, windows: &[] }
    }

    pub fn within(self, clause: &'static str) -> Self {
        Self { clause, ..self }
    }

    /// What the first parts of a dotted name stand for, and the parts that are left, which are a struct's fields.
    pub fn find<'p>(&self, parts: &'p [Ident]) -> Result<Option<(Found<'a>, &'p [Ident])>> {
        // Loading trims the names of columns, so a name with spaces around it finds its trimmed form.
        let matchers: [fn(&str, &str) -> bool; 2] = [|a, b| a == b, |a, b| a.trim() == b.trim()];
        for matches in matchers {
            let item = || self.items.iter().find(|item| matches(&item.name, &parts[0].value));
            let item = || item().filter(|_| parts.len() == 1).map(|item| (Found::Item(item), &parts[1..]));
            if self.prefers_items && item().is_some() {
                return Ok(item());
            }
            for (depth, scope) in std::iter::successors(Some(self), |scope| scope.outer).enumerate() {
                if let Some((slot, fields)) = find_column(scope.columns, parts, matches)? {
                    return Ok(Some((Found::Column { slot, is_outer: depth > 0 }, fields)));
                }
                if depth == 0 && item().is_some() {
                    return Ok(item());
                }
            }
        }
        let scopes = std::iter::successors(Some(self), |scope| scope.outer).enumerate();
        let mut slots = scopes.flat_map(|(depth, scope)| scope.columns.iter().map(move |slot| (slot, depth > 0)));
        let nicknamed = slots.find(|(slot, _)| slot.nickname.as_ref() == parts.last().map(|name| &name.value));
        Ok(nicknamed.map(|(slot, is_outer)| (Found::Column { slot, is_outer }, &parts[parts.len()..])))
    }
}

fn find_column<'s, 'p>(
    columns: &'s [Slot],
    parts: &'p [Ident],
    matches: fn(&str, &str) -> bool,
) -> Result<Option<(&'s Slot, &'p [Ident])>> {
    for place in (0..parts.len().min(4)).rev() {
        let table = table_reference(&parts[..place]);
        let fits = |slot: &&Slot| {
            matches(&slot.name, &parts[place].value)
                && (place + 1 == parts.len() || slot.data_type.is_nested())
                && table.as_ref().map_or(!slot.is_merged, |table| slot.is_of(table))
        };
        let found = columns.iter().filter(fits).collect_vec();
        match found[..] {
            [] => {}
            [slot] => return Ok(Some((slot, &parts[place + 1..]))),
            // Of a subquery's columns with one name, the first is meant.
            [slot, ..] if slot.table.is_some() && found.iter().all(|other| other.table == slot.table) => {
                return Ok(Some((slot, &parts[place + 1..])));
            }
            _ => {
                let name = &parts[place].value;
                let choices = found.iter().map(|slot| slot.full_name()).join(" or ");
                let error = invalid(format!("the column \"{name}\" is ambiguous: it could be {choices}"));
                return Err(error.hint("Put its table's name in front of it."));
            }
        }
    }
    Ok(None)
}

fn table_reference(parts: &[Ident]) -> Option<TableReference> {
    match &parts.iter().map(|part| part.value.as_str()).collect_vec()[..] {
        [table] => Some(TableReference::bare(*table)),
        [schema, table] => Some(TableReference::partial(*schema, *table)),
        [catalog, schema, table] => Some(TableReference::full(*catalog, *schema, *table)),
        _ => None,
    }
}

pub(super) fn table_name(name: &ObjectName) -> Result<TableReference> {
    let parts: Option<Vec<Ident>> = name.0.iter().map(|part| part.as_ident().cloned()).collect();
    parts.and_then(|parts| table_reference(&parts)).ok_or_else(|| invalid(format!("{name} is not a table's name")))
}

impl Binder<'_> {
    pub(super) fn name(&self, parts: &[Ident], scope: &Scope) -> Result<Typed> {
        let (found, fields) = scope.find(parts)?.ok_or_else(|| self.unknown_column(parts, scope))?;
        let value = match found {
            Found::Item(item) => item.value.clone(),
            Found::Column { slot, is_outer: false } => slot.value(),
            Found::Column { slot, is_outer: true } => self.seen_from_within(slot.value())?,
        };
        fields.iter().try_fold(value, |value, field| field_of(value, &field.value))
    }

    /// A value of the enclosing query, as a subquery reads it.
    pub(super) fn seen_from_within(&self, value: Typed) -> Result<Typed> {
        let outer = value.expr.transform_up(|part| match part {
            Expr::Column(column) if let Some(data_type) = self.types.get(&column.name) => {
                let field = Arc::new(Field::new(&column.name, data_type.clone(), true));
                Ok(Transformed::yes(Expr::OuterReferenceColumn(field, column)))
            }
            other => Ok(Transformed::no(other)),
        });
        Ok(Typed { expr: outer?.data, ..value })
    }

    pub(super) fn unknown_column(&self, parts: &[Ident], scope: &Scope) -> Error {
        let name = parts.last().map_or("", |part| &part.value);
        let visible = || std::iter::successors(Some(scope), |scope| scope.outer).flat_map(|scope| scope.columns);
        if let Some(namesake) = visible().find(|slot| slot.name == name) {
            let written = parts.iter().map(|part| &part.value).join(".");
            let namesake = namesake.full_name();
            return invalid(format!("unknown column \"{written}\"; did you mean \"{namesake}\"?"));
        }
        let known = visible().map(|slot| slot.name.as_str()).chain(scope.items.iter().map(|item| item.name.as_str()));
        self.catalog.unknown("column", name).suggest(name, known)
    }

    /// Adds a call to one of the SELECT's lists, unless it is there already, and returns the column that holds it.
    pub(super) fn hoist(&mut self, list: &mut Vec<Hoisted>, stem: &str, value: Typed) -> Typed {
        let known = list.iter().find(|hoisted| hoisted.call == value.expr && !value.expr.is_volatile());
        let name = known.map(|known| known.name.clone()).unwrap_or_else(|| {
            let name = self.claim(stem, &value.data_type);
            list.push(Hoisted { call: value.expr.clone(), name: name.clone() });
            name
        });
        Typed { expr: Expr::Column(Column::new_unqualified(name)), ..value }
    }
}

pub(super) fn field_of(value: Typed, name: &str) -> Result<Typed> {
    // Names are folded to lower case, but a file's struct keeps the case of its fields.
    let stored = match &value.data_type {
        DataType::Struct(fields) if fields.find(name).is_none() => {
            fields.iter().find(|field| base::names::fold_case(field.name()) == name).map(|field| field.name().clone())
        }
        _ => None,
    };
    let name = stored.as_deref().unwrap_or(name);
    Typed::built(vec![value], |mut operands| get_field(operands.remove(0), name))
}
