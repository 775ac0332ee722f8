//! What stands in FROM: tables, subqueries and table functions.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Column, DFSchema, JoinType, TableReference};
use datafusion::logical_expr::{EmptyRelation, Expr, LogicalPlan, LogicalPlanBuilder, TableSource};
use datafusion::sql::sqlparser::ast::{
    FunctionArg, FunctionArgExpr, JoinConstraint, ObjectName, TableAlias, TableFactor, TableFunctionArgs,
    TableWithJoins,
};

use super::scope::{Relation, Scope, Slot, table_name};
use super::spelt_out::SERIES;
use super::typing::{INTERVAL, Shown, Typed};
use super::zones::is_instant;
use super::{Binder, invalid, refuse_if, unsupported};
use crate::{call, is_constant, plans, reads_clock};

/// The scopes that a part of FROM can see.
#[derive(Clone, Copy)]
pub(super) struct Around<'a> {
    pub outer: Option<&'a Scope<'a>>,
    /// The tables to its left, and then `outer`.
    pub lateral: Option<&'a Scope<'a>>,
}

pub(super) fn one_row() -> LogicalPlan {
    LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: true, schema: Arc::new(DFSchema::empty()) })
}

impl Binder<'_> {
    pub(super) fn from(&mut self, from: &[TableWithJoins], outer: Option<&Scope>) -> Result<Relation> {
        let Some((first, others)) = from.split_first() else {
            return Ok(Relation { plan: one_row(), columns: Vec::new() });
        };
        let first = self.joined_tables(first, Around { outer, lateral: outer })?;
        others.iter().try_fold(first, |left, tables| {
            let beside = Scope::new(&left.columns, outer, "FROM");
            let right = self.joined_tables(tables, Around { outer, lateral: Some(&beside) })?;
            self.join(left, right, JoinType::Inner, &JoinConstraint::None, outer)
        })
    }

    fn joined_tables(
        &mut self,
        TableWithJoins { relation, joins }: &TableWithJoins,
        around: Around,
    ) -> Result<Relation> {
        let first = self.table_factor(relation, around)?;
        joins.iter().try_fold(first, |left, join| self.written_join(left, join, around))
    }

    #[recursive::recursive]
    pub(super) fn table_factor(&mut self, factor: &TableFactor, around: Around) -> Result<Relation> {
        self.count_relations(1)?;
        match factor {
            // Hints are advice on speed and locks, which changes no answer.
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints: _,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_hints: _,
            } => {
                refuse_if(sample.is_some(), "TABLESAMPLE")?;
                refuse_if(version.is_some(), "reading an earlier version of a table")?;
                refuse_if(!partitions.is_empty() || json_path.is_some(), "PARTITION or a path after a table")?;
                refuse_if(*with_ordinality, "WITH ORDINALITY")?;
                let Some(TableFunctionArgs { args, settings }) = args else {
                    return self.named_relation(name)?.aliased(alias.as_ref());
                };
                refuse_if(settings.is_some(), "SETTINGS")?;
                self.table_function(name, args, alias.as_ref(), around)
            }
            TableFactor::Function { lateral: _, name, args, with_ordinality, alias } => {
                refuse_if(*with_ordinality, "WITH ORDINALITY")?;
                self.table_function(name, args, alias.as_ref(), around)
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse_if(sample.is_some(), "TABLESAMPLE")?;
                self.query(subquery, if *lateral { around.lateral } else { around.outer })?.aliased(alias.as_ref())
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                self.joined_tables(table_with_joins, around)?.aliased(alias.as_ref())
            }
            TableFactor::UNNEST { alias, array_exprs, with_offset, with_offset_alias: _, with_ordinality } => {
                refuse_if(*with_offset || *with_ordinality, "UNNEST with OFFSET or ORDINALITY")?;
                let calls = array_exprs.iter().map(|array| call("unnest", [array.clone()]));
                let rows = self.unnested(calls.collect(), around.lateral)?;
                self.named_as_function(rows, "unnest", alias.as_ref())
            }
            TableFactor::Pivot { .. } | TableFactor::Unpivot { .. } => Err(unsupported("PIVOT or UNPIVOT")),
            TableFactor::MatchRecognize { .. } => Err(unsupported("MATCH_RECOGNIZE")),
            TableFactor::TableFunction { .. }
            | TableFactor::JsonTable { .. }
            | TableFactor::OpenJsonTable { .. }
            | TableFactor::XmlTable { .. }
            | TableFactor::SemanticView { .. } => Err(unsupported(factor)),
        }
    }

    pub(super) fn scan(&mut self, name: TableReference, source: Arc<dyn TableSource>) -> Result<Relation> {
        let scan = LogicalPlanBuilder::scan(name, source, None)?.build()?;
        let mut exprs = Vec::new();
        let mut columns = Vec::new();
        for (table, field) in scan.schema().iter() {
            let mut slot = Slot::of_field(table, field);
            let stored = Expr::Column(slot.column.clone());
            let name = self.claim(field.name(), field.data_type());
            exprs.push(if name == slot.name { stored } else { stored.alias(&name) });
            if name != slot.name {
                slot.column = Column::new_unqualified(name);
            }
            columns.push(slot);
        }
        Ok(Relation { plan: plans::project(scan, exprs)?, columns })
    }

    fn table_function(
        &mut self,
        name: &ObjectName,
        args: &[FunctionArg],
        alias: Option<&TableAlias>,
        around: Around,
    ) -> Result<Relation> {
        let node = |argument: &FunctionArg| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(node)) => Ok(node.clone()),
            other => Err(invalid(format!("{name} cannot take {other}"))),
        };
        let nodes = args.iter().map(node).collect::<Result<Vec<_>>>()?;
        let name = table_name(name)?;
        let mut values = self.exprs(&nodes, &Scope::new(&[], around.lateral, "FROM"))?;
        let is_series = matches!(name.table(), "generate_series" | "range");
        let is_of_integers = is_series && self.is_postgres() && values.iter().all(Typed::is_integer);
        let mut rows = if name.table() == "unnest" {
            self.unnested(nodes.into_iter().map(|array| call("unnest", [array])).collect(), around.lateral)?
        } else if is_series && !values.iter().all(|value| is_constant(&value.expr)) {
            let mut rows = self.unnested(
                vec![call("unnest", [call(if name.table() == "range" { "range" } else { SERIES }, nodes)])],
                around.lateral,
            )?;
            rows.columns.iter_mut().for_each(|slot| "value".clone_into(&mut slot.name));
            rows
        } else {
            self.has_read_clock |= values.iter().any(|value| reads_clock(&value.expr));
            // Text takes the type of the start, and as a step is an interval.
            if let [start, stop, step] = &mut values[..]
                && start.data_type.is_temporal()
            {
                if is_instant(&start.data_type) && self.catalog.settings.time_zone().is_some() {
                    // Its days are those of the session's calendar.
                    *start = self.in_session_zone(start.clone());
                    *stop = self.instant(stop.clone())?.cast(&start.data_type);
                }
                stop.convert(&if stop.data_type.is_string() { &start.data_type } else { &stop.data_type }.clone());
                step.convert(&INTERVAL);
            }
            let arguments = values
                .into_iter()
                .map(|own| in_nanoseconds(if own.is_integer() { own.cast(&DataType::Int64) } else { own.surfaced() }));
            let source = self.catalog.table_function(name.table(), arguments.collect())?;
            self.scan(TableReference::bare(format!("{}()", name.table())), source)?
        };
        rows.columns
            .iter_mut()
            .filter(|own| is_of_integers && own.data_type == DataType::Int64)
            .for_each(|own| own.shown = Shown::Integer);
        self.named_as_function(rows, name.table(), alias)
    }

    /// PostgreSQL names a function's one column after its alias.
    fn named_as_function(&self, rows: Relation, function: &str, alias: Option<&TableAlias>) -> Result<Relation> {
        let mut rows = with_function_alias(rows, alias)?;
        if let ([only], true) =
            (&mut rows.columns[..], self.is_postgres() && alias.is_none_or(|own| own.columns.is_empty()))
        {
            let shown = alias.map_or(function, |alias| &alias.name.value);
            only.nickname = Some(std::mem::replace(&mut only.name, shown.to_owned()));
        }
        Ok(rows)
    }
}

/// In `generate_series(1, 3) AS n`, the alias also finds the one column.
fn with_function_alias(rows: Relation, alias: Option<&TableAlias>) -> Result<Relation> {
    let mut rows = rows.aliased(alias)?;
    if let (Some(alias), [only]) = (alias.filter(|alias| alias.columns.is_empty()), &mut rows.columns[..]) {
        only.nickname = Some(alias.name.value.clone());
    }
    Ok(rows)
}

/// DataFusion's series of timestamps take no other unit.
fn in_nanoseconds(value: Typed) -> Expr {
    match value.data_type.clone() {
        DataType::Timestamp(_, zone) => value.cast(&DataType::Timestamp(TimeUnit::Nanosecond, zone)).expr,
        _ => value.expr,
    }
}
