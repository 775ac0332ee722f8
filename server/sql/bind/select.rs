//! One SELECT, in the order in which SQL evaluates it: FROM, WHERE, GROUP BY, HAVING, windows, QUALIFY,
//! the select list, DISTINCT, ORDER BY and LIMIT.

use std::cell::RefCell;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr, ident, lit};
use datafusion::sql::sqlparser::ast::{
    self, Distinct, GroupByExpr, NamedWindowDefinition, OrderByOptions, Select, SelectFlavor, SelectItem,
};
use itertools::Itertools;

use super::paging::{self, Tail};
use super::scope::{Calls, Hoisted, Item, Relation, Scope, Slot, item_at, item_named};
use super::typing::Typed;
use super::{Binder, grouping, invalid, items, refuse_if, unnest};
use crate::plans;

/// The clauses that follow WHERE.
#[derive(Default)]
pub(super) struct Clauses<'q> {
    /// `None` for every column.
    pub items: Option<&'q [SelectItem]>,
    pub distinct: Option<&'q Distinct>,
    pub group_by: Option<&'q GroupByExpr>,
    pub having: Option<&'q ast::Expr>,
    pub windows: &'q [NamedWindowDefinition],
    pub qualify: Option<&'q ast::Expr>,
}

/// What a SELECT returns, and what it is arranged by.
struct Output {
    items: Vec<Item>,
    is_distinct: bool,
    distinct_on: Vec<Typed>,
    order_by: Vec<(Typed, OrderByOptions)>,
}

impl Output {
    fn values(&mut self) -> impl Iterator<Item = &mut Typed> {
        let keys = self.distinct_on.iter_mut().chain(self.order_by.iter_mut().map(|(key, _)| key));
        self.items.iter_mut().map(|item| &mut item.value).chain(keys)
    }
}

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &Select, tail: &Tail, outer: Option<&Scope>) -> Result<Relation> {
        // Hints, modifiers and DISTRIBUTE BY are advice on speed, which changes no answer.
        let Select {
            select_token: _,
            optimizer_hints: _,
            select_modifiers: _,
            distribute_by: _,
            top_before_distinct: _,
            window_before_qualify: _,
            distinct,
            top,
            projection,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by,
            sort_by,
            having,
            named_window,
            qualify,
            value_table_mode,
            flavor,
        } = select;
        if into.is_some() {
            return Err(invalid("a query cannot write").hint("Use CREATE TABLE … AS SELECT."));
        }
        refuse_if(top.is_some(), "TOP (use LIMIT)")?;
        refuse_if(exclude.is_some(), "EXCLUDE after the select list")?;
        refuse_if(!lateral_views.is_empty(), "LATERAL VIEW")?;
        refuse_if(!connect_by.is_empty(), "CONNECT BY (use WITH RECURSIVE)")?;
        refuse_if(!cluster_by.is_empty() || !sort_by.is_empty(), "CLUSTER BY or SORT BY (use ORDER BY)")?;
        refuse_if(value_table_mode.is_some(), "SELECT AS STRUCT or AS VALUE")?;
        if let Some(repeated) = named_window.iter().map(|window| &window.0.value).duplicates().next() {
            return Err(invalid(format!("the window \"{repeated}\" is defined twice")));
        }
        let rows = self.from(from, outer)?;
        let rows =
            prewhere.iter().chain(selection).try_fold(rows, |rows, condition| self.filtered(rows, condition, outer))?;
        let clauses = Clauses {
            items: (*flavor != SelectFlavor::FromFirstNoSelect).then_some(projection),
            distinct: distinct.as_ref(),
            group_by: Some(group_by),
            having: having.as_ref(),
            windows: named_window,
            qualify: qualify.as_ref(),
        };
        self.select_from(rows, &clauses, tail, outer)
    }

    pub(super) fn filtered(
        &mut self,
        rows: Relation,
        condition: &ast::Expr,
        outer: Option<&Scope>,
    ) -> Result<Relation> {
        let condition = self.condition(condition, &Scope::new(&rows.columns, outer, "WHERE"))?;
        Ok(Relation { plan: plans::filter(rows.plan, [condition]), ..rows })
    }

    pub(super) fn select_from(
        &mut self,
        input: Relation,
        clauses: &Clauses,
        tail: &Tail,
        outer: Option<&Scope>,
    ) -> Result<Relation> {
        let calls = RefCell::new(Calls::default());
        let scope =
            Scope { calls: Some(&calls), windows: clauses.windows, ..Scope::new(&input.columns, outer, "SELECT") };
        let items =
            clauses.items.map_or_else(|| Ok(items::all_columns(&input.columns)), |list| self.items(list, &scope))?;
        let scope = Scope { items: &items, ..scope };
        let grouping = self.grouping(clauses.group_by, &scope.within("GROUP BY"), &calls)?;
        let is_grouped = || grouping.is_written || clauses.having.is_some() || !calls.borrow().aggregates.is_empty();
        let is_distinct = clauses.distinct == Some(&Distinct::Distinct);

        let keys = grouping.keys.iter().map(|key| key.expr.clone()).collect_vec();
        let fits_groups = |expr: &Expr| !is_grouped() || grouping::strays(expr, &keys, &input.plan).is_empty();
        let mut test = |node: Option<&ast::Expr>, clause| {
            node.map(|node| self.over_input_or_items(node, &scope.within(clause), &fits_groups)?.condition(clause))
                .transpose()
        };
        let mut having = test(clauses.having, "HAVING")?;
        let mut qualify = test(clauses.qualify, "QUALIFY")?;
        if having.as_ref().is_some_and(|having| Hoisted::is_read_by(&calls.borrow().windows, having)) {
            return Err(invalid("a window cannot be used in HAVING").hint("Filter on a window with QUALIFY."));
        }
        let fits_output = |expr: &Expr| if is_distinct { follows_from(expr, &items) } else { fits_groups(expr) };
        let mut output = self.output(clauses, tail, &scope, &fits_output)?;

        let is_grouped = is_grouped();
        let Calls { aggregates, mut windows, mut unnests } = calls.take();
        let mut plan = input.plan;
        if is_grouped {
            if keys
                .iter()
                .chain(aggregates.iter().map(|hoisted| &hoisted.call))
                .any(|expr| Hoisted::is_read_by(&unnests, expr))
            {
                plan = unnest::with_unnests(plan, std::mem::take(&mut unnests))?;
            }
            let hoisted = windows.iter_mut().chain(&mut unnests).map(|hoisted| &mut hoisted.call);
            let later =
                output.values().map(|value| &mut value.expr).chain(&mut having).chain(&mut qualify).chain(hoisted);
            plan =
                plans::filter(self.aggregated(plan, &input.columns, grouping, &aggregates, later.collect())?, having);
        }
        let plan = plans::filter(self.with_windows(plan, windows)?, qualify);
        self.arranged(unnest::with_unnests(plan, unnests)?, output, tail)
    }

    fn output(
        &mut self,
        clauses: &Clauses,
        tail: &Tail,
        scope: &Scope,
        fits: &dyn Fn(&Expr) -> bool,
    ) -> Result<Output> {
        let mut key = |node: &ast::Expr, clause| {
            let scope = scope.within(clause);
            let listed = item_at(node, &scope)?.or_else(|| item_named(node, &scope));
            listed
                .map_or_else(|| self.over_input_or_items(node, &scope, fits), |item| Ok(item.value.clone()))
                .map(Typed::ordered)
        };
        let on = if let Some(Distinct::On(nodes)) = clauses.distinct { &nodes[..] } else { &[] };
        let distinct_on = on.iter().map(|node| key(node, "DISTINCT ON")).try_collect()?;
        let mut order_by = Vec::new();
        for written in tail.order_by {
            refuse_if(written.with_fill.is_some(), "WITH FILL")?;
            order_by.push((key(&written.expr, "ORDER BY")?, written.options));
        }
        if let Some(options) = tail.order_by_all {
            order_by.extend(scope.items.iter().map(|item| (item.value.clone().ordered(), options)));
        }
        let is_distinct = clauses.distinct == Some(&Distinct::Distinct);
        if is_distinct && !order_by.iter().all(|(key, _)| follows_from(&key.expr, scope.items)) {
            return Err(invalid("with SELECT DISTINCT, what ORDER BY reads must be in the select list"));
        }
        // Equal intervals can differ in their parts.
        if is_distinct && scope.items.iter().any(|item| matches!(item.value.data_type, DataType::Interval(_))) {
            let distinct_on = scope.items.iter().map(|item| item.value.clone().ordered()).collect();
            return Ok(Output { items: scope.items.to_vec(), is_distinct: false, distinct_on, order_by });
        }
        Ok(Output { items: scope.items.to_vec(), is_distinct, distinct_on, order_by })
    }

    /// A name means the input's column, as the standard has it. Where that cannot be, it means the select list's item.
    fn over_input_or_items(&mut self, node: &ast::Expr, scope: &Scope, fits: &dyn Fn(&Expr) -> bool) -> Result<Typed> {
        let Some(calls) = scope.calls else { return self.expr(node, scope) };
        let known = calls.borrow().windows.len();
        let mut attempt = |prefers_items| {
            calls.borrow_mut().windows.truncate(known);
            let value = self.expr(node, &Scope { prefers_items, ..*scope });
            let windows = calls.borrow().windows[known..].iter().map(|window| window.call.clone()).collect_vec();
            let is_valid = value.as_ref().is_ok_and(|value| fits(&value.expr) && windows.iter().all(fits));
            (value, is_valid)
        };
        [false, true].into_iter().map(&mut attempt).find(|(_, is_valid)| *is_valid).unwrap_or_else(|| attempt(false)).0
    }

    /// Computes the select list, and applies DISTINCT, ORDER BY and LIMIT.
    fn arranged(&mut self, input: LogicalPlan, mut output: Output, tail: &Tail) -> Result<Relation> {
        // A key that is also an item is computed once, which matters if it is random.
        let width = output.items.len();
        let mut computed = Vec::<Typed>::new();
        let mut place_of = |(index, value): (usize, &mut Typed)| {
            let known = computed.iter().position(|known| index >= width && known.expr == value.expr);
            known.unwrap_or_else(|| {
                computed.push(value.clone());
                computed.len() - 1
            })
        };
        let places = output.values().enumerate().map(&mut place_of).collect_vec();
        let (mut plan, columns) = self.project(input, computed)?;
        output.values().zip(places).for_each(|(value, place)| value.expr = columns[place].expr.clone());

        let Output { items, is_distinct, distinct_on, order_by } = output;
        let keys: Vec<SortExpr> = order_by
            .into_iter()
            .unique_by(|(key, _)| key.expr.clone())
            .map(|(key, options)| paging::directed(key.expr, &options))
            .collect();
        if is_distinct {
            plan = plans::distinct(plan);
        }
        if !distinct_on.is_empty() {
            let name = self.claim("position", &DataType::UInt64);
            let on = distinct_on.into_iter().map(|key| key.expr).unique().collect();
            plan = plans::filter(
                plans::numbered(plan, row_number_udwf(), on, keys.clone(), &name)?,
                [ident(name).eq(lit(1u64))],
            );
        }
        let plan =
            plans::project(self.paged(plan, keys, tail)?, items.iter().map(|item| item.value.expr.clone()).collect())?;
        Ok(Relation {
            plan,
            columns: items.into_iter().map(|item| Slot::new(item.table, item.name, item.value)).collect(),
        })
    }
}

/// Whether the expression has one value for each distinct row of the items.
fn follows_from(expr: &Expr, items: &[Item]) -> bool {
    let items = items.iter().map(|item| item.value.expr.clone()).collect_vec();
    let rest = grouping::rebased(expr.clone(), &items, &vec![lit(true); items.len()]);
    rest.is_ok_and(|rest| crate::is_constant(&rest))
}
