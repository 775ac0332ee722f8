//! WITH, recursive or not.

use std::ops::ControlFlow;
use std::sync::Arc;

use base::error::{Kind, Result};
use base::types::type_name;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::TableReference;
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, RecursiveQuery};
use datafusion::sql::sqlparser::ast::{self, Query, SetExpr, SetOperator, SetQuantifier, Visit, With, visit_relations};
use itertools::Itertools;

use super::scope::{Relation, Scope, Slot};
use super::typing::{Shown, Typed};
use super::{Binder, invalid, refuse_if};
use crate::{plans, shared};

/// A CTE that is used twice by the next, and so on, doubles the plan at each step.
const MAX_RELATIONS: usize = 10_000;

pub(super) struct Cte {
    name: String,
    rows: Relation,
    relations: usize,
}

/// How often the name stands where a table can.
fn uses(name: &str, within: &impl Visit) -> usize {
    let mut count = 0;
    let _ = visit_relations(within, |relation| {
        count +=
            usize::from(matches!(&relation.0[..], [only] if only.as_ident().is_some_and(|only| only.value == name)));
        ControlFlow::<()>::Continue(())
    });
    count
}

impl Binder<'_> {
    pub(super) fn define_ctes(&mut self, with: &With, whole: &Query, outer: Option<&Scope>) -> Result<()> {
        let With { with_token: _, recursive, cte_tables } = with;
        if let Some(repeated) = cte_tables.iter().map(|cte| &cte.alias.name.value).duplicates().next() {
            return Err(invalid(format!("WITH defines \"{repeated}\" twice")));
        }
        // MATERIALIZED is advice on speed, which changes no answer.
        for ast::Cte { alias, query, from, materialized: _, closing_paren_token: _ } in cte_tables {
            refuse_if(from.is_some(), "FROM after a CTE")?;
            let name = alias.name.value.clone();
            let before = self.relations;
            let mut rows = match &*query.body {
                SetExpr::SetOperation { op: SetOperator::Union, right, .. } if *recursive && uses(&name, right) > 0 => {
                    self.recursive(alias, query, outer)?
                }
                _ => self.query(query, outer)?.aliased(Some(alias))?,
            };
            if shared::is_unstable(&rows.plan) && uses(&name, whole) > 1 {
                rows.plan = optimizer::share(rows.plan);
            }
            self.ctes.push(Cte { name, rows, relations: std::mem::replace(&mut self.relations, before) - before });
        }
        Ok(())
    }

    /// One use of a CTE, whose columns get new names.
    pub(super) fn use_cte(&mut self, name: &str) -> Result<Option<Relation>> {
        let Some(cte) = self.ctes.iter().rfind(|cte| cte.name == name) else { return Ok(None) };
        let Relation { plan, columns } = cte.rows.clone();
        self.count_relations(cte.relations)?;
        let (exprs, columns) = columns
            .iter()
            .map(|slot| {
                let (expr, value) = self.define(&slot.column.name, slot.value());
                (expr, slot.holding(value))
            })
            .unzip();
        Ok(Some(Relation { plan: plans::project(plan, exprs)?, columns }))
    }

    pub(super) fn count_relations(&mut self, more: usize) -> Result<()> {
        self.relations += more;
        if self.relations > MAX_RELATIONS {
            let message =
                format!("with each use of a CTE counted, the SQL is past the limit of {MAX_RELATIONS} tables");
            return Err(Kind::TooLarge.error(message));
        }
        Ok(())
    }

    fn recursive(&mut self, alias: &ast::TableAlias, query: &Query, outer: Option<&Scope>) -> Result<Relation> {
        let bare = Query {
            body: query.body.clone(),
            with: None,
            order_by: None,
            limit_clause: None,
            fetch: None,
            locks: Vec::new(),
            for_clause: None,
            settings: None,
            format_clause: None,
            pipe_operators: Vec::new(),
        };
        refuse_if(bare != *query, "WITH, ORDER BY or LIMIT around a recursive UNION")?;
        let SetExpr::SetOperation { left, op: _, set_quantifier, right } = &*query.body else {
            return self.query(query, outer);
        };
        refuse_if(
            !matches!(set_quantifier, SetQuantifier::All | SetQuantifier::Distinct | SetQuantifier::None),
            "BY NAME in a recursive UNION",
        )?;

        let start = self.body(left, outer)?.aliased(Some(alias))?;
        let surfaced =
            start.values().into_iter().map(|value| if value.shown == Shown::Double { value.surfaced() } else { value });
        let (first, values) = self.renamed(start.plan, surfaced.collect())?;
        let columns = start.columns.iter().zip(values).map(|(slot, value)| slot.holding(value)).collect_vec();

        let name = self.claim(&alias.name.value, &DataType::Null);
        let fields = columns.iter().map(|slot| Field::new(&slot.column.name, slot.data_type.clone(), true));
        let table = CteWorkTable::new(&name, Arc::new(Schema::new(fields.collect_vec())));
        let plan =
            LogicalPlanBuilder::scan(TableReference::bare(name.as_str()), provider_as_source(Arc::new(table)), None)?
                .build()?;
        self.ctes.push(Cte {
            name: alias.name.value.clone(),
            rows: Relation { plan, columns: columns.clone() },
            relations: 1,
        });
        let step = self.body(right, outer);
        self.ctes.pop();
        let step = step?;

        if step.columns.len() != columns.len() {
            return Err(invalid(format!("the two parts of {} differ in their number of columns", alias.name)));
        }
        let fitted = |(value, slot): (Typed, &Slot)| {
            let has_fraction = value.data_type.is_floating() || matches!(value.data_type, DataType::Decimal128(_, 1..));
            if has_fraction && slot.data_type.is_integer() {
                let first = type_name(&slot.data_type);
                let later = type_name(&value.surfaced().data_type);
                let error = invalid(format!("the column \"{}\" starts as {first}, and then is {later}", slot.name));
                return Err(error.hint(format!("Cast it to {later} before the UNION.")));
            }
            Ok(value.cast(&slot.data_type))
        };
        let fitted = step.values().into_iter().zip(&columns).map(fitted).try_collect()?;
        let (next, _) = self.project(step.plan, fitted)?;
        let plan =
            RecursiveQuery::try_new(name, Arc::new(first), Arc::new(next), *set_quantifier != SetQuantifier::All)?;
        Ok(Relation { plan: LogicalPlan::RecursiveQuery(plan), columns })
    }

    /// Computes the values, each under a new name.
    pub(super) fn renamed(&mut self, input: LogicalPlan, values: Vec<Typed>) -> Result<(LogicalPlan, Vec<Typed>)> {
        let (exprs, references) = values.into_iter().map(|value| self.define("expr", value)).unzip();
        Ok((self.retyped(plans::project(input, exprs)?)?, references))
    }
}
