//! Calls of aggregate functions.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{AggregateUDF, Expr, SortExpr};
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::calls::{Call, EXACT};
use super::scope::{Hoisted, Scope};
use super::typing::Typed;
use super::{Binder, invalid, paging, refuse_if};

const DEPENDS_ON_ORDER: &[&str] = &[
    "any_value",
    "arg_max",
    "arg_min",
    "array_agg",
    "first_value",
    "last_value",
    "listagg",
    "nth_value",
    "string_agg",
];

/// A call whose parts are bound.
struct Parts<'q> {
    function: Arc<AggregateUDF>,
    arguments: Vec<Typed>,
    /// The arguments as they were written.
    nodes: Vec<Option<&'q ast::Expr>>,
    order_by: Vec<SortExpr>,
    filter: Option<Expr>,
}

impl Parts<'_> {
    fn reads_only_outer_columns(&self) -> bool {
        let exprs = || {
            self.arguments
                .iter()
                .map(|argument| &argument.expr)
                .chain(self.order_by.iter().map(|key| &key.expr))
                .chain(&self.filter)
        };
        let is_outer = |part: &Expr| Ok(matches!(part, Expr::OuterReferenceColumn(..)));
        exprs().any(|expr| expr.exists(is_outer).unwrap_or(false)) && !exprs().any(Expr::any_column_refs)
    }

    /// One GROUP BY can sort its rows in one way only, but `array_agg` sorts for itself. This makes a `string_agg`
    /// that wants a second order into one, and returns its separator.
    fn avoid_second_sort(&mut self, others: &[Hoisted]) -> Option<Typed> {
        let has_other_order = |other: &Hoisted| match &other.call {
            Expr::AggregateFunction(call) => !call.params.order_by.is_empty() && call.params.order_by != self.order_by,
            _ => false,
        };
        let [text, _] = &self.arguments[..] else { return None };
        if self.function.name() != "string_agg" || self.order_by.is_empty() || !others.iter().any(has_other_order) {
            return None;
        }
        self.filter = conjunction(self.filter.take().into_iter().chain([text.expr.clone().is_not_null()]));
        self.function = array_agg_udaf();
        self.arguments.pop()
    }
}

impl Binder<'_> {
    pub(super) fn aggregate_call(&mut self, call: &Call, function: Arc<AggregateUDF>, scope: &Scope) -> Result<Typed> {
        let name = &call.name;
        let mut parts = self.parts(call, function.clone(), &Scope { prefers_items: false, ..*scope })?;
        // By the standard, such an aggregate is the outer query's, and a constant here.
        if let Some(outer) = scope.outer.filter(|_| parts.reads_only_outer_columns()) {
            let value = self.aggregate_call(call, function, outer)?;
            return self.seen_from_within(value);
        }
        let calls = scope.calls.ok_or_else(|| {
            let error = invalid(format!("the aggregate {name} cannot be used in {}", scope.clause));
            if scope.clause == "WHERE" { error.hint("Filter on an aggregate with HAVING.") } else { error }
        })?;
        let calls = &mut *calls.borrow_mut();
        let separator = parts.avoid_second_sort(&calls.aggregates);
        let Parts { function, arguments, nodes, order_by, filter } = parts;
        let build = |arguments| {
            let function = function.clone();
            let filter = filter.clone().map(Box::new);
            let order_by = order_by.clone();
            Expr::AggregateFunction(AggregateFunction::new_udf(
                function,
                arguments,
                call.is_distinct,
                filter,
                order_by,
                call.null_treatment,
            ))
        };
        let value = self.typed_call(function.name(), name, arguments, &nodes, build)?;
        if Hoisted::is_read_by(&calls.aggregates, &value.expr) || Hoisted::is_read_by(&calls.windows, &value.expr) {
            return Err(invalid(format!("the aggregate {name} cannot hold another aggregate or a window")));
        }
        let value = self.hoist_signed(&mut calls.aggregates, function.name(), value);
        let Some(separator) = separator else { return Ok(value) };
        let separator = self.call("coalesce", vec![separator, Typed::literal("")], &[])?;
        self.call("array_to_string", vec![value, separator], &[])
    }

    fn parts<'q>(&mut self, call: &Call<'q>, mut function: Arc<AggregateUDF>, scope: &Scope) -> Result<Parts<'q>> {
        let name = &call.name;
        if call.null_treatment.is_some() && !function.supports_null_handling_clause() {
            return Err(invalid(format!("{name} takes no IGNORE NULLS or RESPECT NULLS")));
        }
        refuse_if(function.name() == "grouping" && call.filter.is_some(), "FILTER on grouping")?;
        let mut arguments = self.arguments(call, Some(function.signature()), scope)?;
        let mut nodes = call.nodes();
        let keys = call.order_by.iter().chain(call.within_group).collect_vec();
        let mut values = self.exprs(keys.iter().map(|key| &key.expr), scope)?;
        // `percentile_cont(0.5) WITHIN GROUP (ORDER BY x)` is `percentile_cont(x, 0.5)`.
        match (&mut values[..], function.supports_within_group_clause()) {
            ([value], true) => {
                if call.within_group.is_empty() && arguments.len() > 1 {
                    (_, _) = (arguments.remove(0), nodes.remove(0));
                }
                if !EXACT.contains(&function.name()) {
                    *value = value.clone().surfaced();
                }
                arguments.insert(0, value.clone());
                nodes.insert(0, Some(&keys[0].expr));
            }
            ([_, _, ..], true) => return Err(invalid(format!("{name} is ordered by one expression"))),
            _ => {}
        }
        if arguments.is_empty() {
            return Err(invalid(format!("{name} needs an argument")));
        }
        let mut order_by: Vec<SortExpr> =
            values.into_iter().zip(keys).map(|(value, key)| paging::sort_key(value, key)).try_collect()?;
        // DataFusion fails on an order that an aggregate has no use for (apache/datafusion#25401).
        if !function.supports_within_group_clause() && !DEPENDS_ON_ORDER.contains(&function.name()) {
            order_by.clear();
        }
        if function.name() == "count" && call.is_distinct {
            arguments = arguments.into_iter().map(Typed::ordered).collect();
        }
        if let ("min" | "max", [span @ Typed { data_type: DataType::Interval(_), .. }]) =
            (function.name(), &arguments[..])
        {
            order_by = vec![span.clone().ordered().expr.sort(function.name() == "min", false)];
            function = first_value_udaf();
        }
        let filter = call.filter.map(|filter| self.condition(filter, &scope.within("FILTER"))).transpose()?;
        Ok(Parts { function, arguments, nodes, order_by, filter })
    }
}
