//! Window functions, and the windows that they name.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::{WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::planner::ContextProvider;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, SortExpr, Window, WindowFrame, WindowFrameBound, WindowFrameUnits,
    WindowFunctionDefinition,
};
use datafusion::sql::sqlparser::ast::{Ident, NamedWindowDefinition, NamedWindowExpr, WindowSpec, WindowType};
use itertools::Itertools;

use super::calls::Call;
use super::scope::{Hoisted, Scope};
use super::typing::{self, Shown, Typed};
use super::{Binder, expr, invalid, literals, paging, refuse_if};
use crate::{is_constant, plans};

impl Binder<'_> {
    pub(super) fn window_call(&mut self, call: &Call, window: &WindowType, scope: &Scope) -> Result<Typed> {
        let name = &call.name;
        let function = match (self.catalog.get_window_meta(name), self.catalog.get_aggregate_meta(name)) {
            (Some(function), _) => WindowFunctionDefinition::WindowUDF(function),
            (_, Some(function)) => WindowFunctionDefinition::AggregateUDF(function),
            _ => return Err(self.unknown_function(name)),
        };
        let calls = scope.calls.ok_or_else(|| invalid(format!("a window cannot be used in {}", scope.clause)))?;
        refuse_if(!call.order_by.is_empty() || !call.within_group.is_empty(), "ORDER BY among a window's arguments")?;
        let is_aggregate = matches!(function, WindowFunctionDefinition::AggregateUDF(_));
        if !is_aggregate && (call.is_distinct || call.filter.is_some()) {
            return Err(invalid(format!("{name} is not an aggregate, so it takes no DISTINCT or FILTER")));
        }

        let WindowSpec { window_name: _, partition_by, order_by, window_frame } = spelt_out(window, scope.windows)?;
        let partition_by = self.exprs(&partition_by, scope)?.into_iter().map(|key| key.ordered().expr);
        let partition_by = partition_by.filter(|key| key.as_literal().is_none()).collect_vec();
        let window_frame = match window_frame {
            Some(written) => WindowFrame::try_from(written)?,
            None => WindowFrame::new((!order_by.is_empty()).then_some(false)),
        };
        let mut order_by: Vec<SortExpr> = order_by
            .iter()
            .map(|key| paging::sort_key(with_room(self.expr(&key.expr, scope)?, &window_frame), key))
            .try_collect()?;
        if !is_sound(&window_frame.start_bound) || !is_sound(&window_frame.end_bound) {
            return Err(invalid("the offset of a window's frame must be a number or an interval that is not negative"));
        }
        window_frame.regularize_order_bys(&mut order_by)?;
        let filter =
            call.filter.map(|filter| self.condition(filter, &scope.within("FILTER"))).transpose()?.map(Box::new);
        let mut arguments = self.arguments(call, Some(&function.signature()), scope)?;
        let (null_treatment, distinct) = (call.null_treatment, call.is_distinct);
        let build = |args| {
            let partition_by = partition_by.clone();
            let order_by = order_by.clone();
            let window_frame = window_frame.clone();
            let filter = filter.clone();
            let params =
                WindowFunctionParams { args, partition_by, order_by, window_frame, filter, null_treatment, distinct };
            Expr::from(WindowFunction { fun: function.clone(), params })
        };
        let mut hoisted = |arguments: Vec<Typed>| {
            let value = self.typed_call(function.name(), name, arguments, &call.nodes(), build)?;
            let calls = &mut *calls.borrow_mut();
            if Hoisted::is_read_by(&calls.windows, &value.expr) {
                return Err(invalid(format!("the window function {name} cannot hold another")));
            }
            Ok(self.hoist_signed(&mut calls.windows, function.name(), value))
        };

        let is_shift = matches!(function.name(), "lag" | "lead");
        refuse_if(
            is_shift && arguments.get(1).is_some_and(|by| !is_fixed(by)),
            "an offset that differs from row to row",
        )?;
        let place = arguments.get(1).and_then(|place| place.expr.as_literal());
        if function.name() == "nth_value" && place == Some(&ScalarValue::Int64(Some(0))) {
            return Err(invalid("nth_value counts from 1"));
        }
        match &mut arguments[..] {
            [value, by, ..] if is_shift && by.expr.as_literal().is_some_and(ScalarValue::is_null) => {
                Ok(Typed { shown: value.shown, ..Typed::literal(ScalarValue::Null).cast(&value.data_type) })
            }
            // DataFusion takes only a literal default, and casts it to the type of the value.
            [value, by, default] if is_shift && !keeps_type(value, default) => {
                refuse_if(null_treatment.is_some(), "IGNORE NULLS with this default")?;
                let is_beyond = hoisted(vec![Typed::literal(true), by.clone()])?.expr.is_null();
                expr::choice(None, vec![is_beyond], vec![default.clone(), hoisted(vec![value.clone(), by.clone()])?])
            }
            [value, _, default] if is_shift => {
                // The default may be negative.
                if value.shown == Shown::Unsigned {
                    value.shown = Shown::AsIs;
                }
                default.shown = value.shown;
                hoisted(arguments)
            }
            _ => hoisted(arguments),
        }
    }

    /// DataFusion does not always see that a sort by an expression is the one that a window asks for.
    fn with_keys_as_columns(&mut self, input: LogicalPlan, windows: &mut [Hoisted]) -> Result<LogicalPlan> {
        let mut computed: Vec<Hoisted> = Vec::new();
        for window in windows {
            let Expr::WindowFunction(call) = &mut window.call else { continue };
            let WindowFunctionParams { partition_by, order_by, .. } = &mut call.params;
            let keys = partition_by.iter_mut().chain(order_by.iter_mut().map(|key| &mut key.expr));
            for key in keys.filter(|key| key.try_as_col().is_none()) {
                let data_type = key.get_type(input.schema())?;
                *key = self.hoist(&mut computed, "key", Typed::new(key.clone(), data_type)).expr;
            }
        }
        if computed.is_empty() {
            Ok(input)
        } else {
            Ok(plans::extend(input, computed.iter().map(Hoisted::definition))?)
        }
    }

    /// One node for each distinct window, so that each sorts once.
    pub(super) fn with_windows(&mut self, plan: LogicalPlan, mut windows: Vec<Hoisted>) -> Result<LogicalPlan> {
        let mut plan = self.with_keys_as_columns(plan, &mut windows)?;
        let keys = |hoisted: &Hoisted| match &hoisted.call {
            Expr::WindowFunction(call) => (call.params.partition_by.clone(), call.params.order_by.clone()),
            _ => Default::default(),
        };
        // A longer sort goes first, since a shorter one may be its prefix.
        let longest_first =
            |(partition, order): &(Vec<Expr>, Vec<SortExpr>)| std::cmp::Reverse(partition.len() + order.len());
        for window in windows.iter().map(keys).unique().sorted_by_key(longest_first) {
            let calls = windows.iter().filter(|hoisted| keys(hoisted) == window).map(Hoisted::definition).collect();
            plan = self.retyped(LogicalPlan::Window(Window::try_new(calls, Arc::new(plan))?))?;
        }
        Ok(plan)
    }
}

/// The key of a RANGE frame, in a type that holds the offsets too, and their sums with it.
fn with_room(key: Typed, frame: &WindowFrame) -> Typed {
    let offsets = [&frame.start_bound, &frame.end_bound].into_iter().filter_map(|bound| match bound {
        WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset) => {
            literals::number(offset.try_as_str()??)
        }
        WindowFrameBound::CurrentRow => None,
    });
    let places = |data_type: &DataType| match data_type {
        DataType::Decimal128(_, scale) => Some(*scale),
        other => other.is_integer().then_some(0),
    };
    let offsets = offsets.filter(|_| frame.units == WindowFrameUnits::Range).collect_vec();
    let is_small = |offset: &ScalarValue| matches!(offset, ScalarValue::Int64(Some(..=0xffff_ffff)));
    match (places(&key.data_type), offsets.iter().filter_map(|offset| places(&offset.data_type())).max()) {
        (Some(_), Some(_)) if key.data_type.is_signed_integer() && offsets.iter().all(is_small) => {
            key.cast(&DataType::Int64)
        }
        (Some(own), Some(needed)) => key.cast(&DataType::Decimal128(38, own.max(needed))),
        _ => key,
    }
}

/// An offset is still text here, unless it counts rows.
fn is_sound(bound: &WindowFrameBound) -> bool {
    let (WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset)) = bound else { return true };
    offset.try_as_str().flatten().is_none_or(|text| text.contains(char::is_numeric) && !text.contains('-'))
}

fn is_fixed(value: &Typed) -> bool {
    is_constant(&value.expr) || matches!(value.expr, Expr::Placeholder(_))
}

/// Whether the default is a literal that the value's type holds exactly.
fn keeps_type(value: &Typed, default: &Typed) -> bool {
    let Some(literal) = default.expr.as_literal() else { return false };
    let there_and_back = literal.cast_to(&value.data_type).and_then(|cast| cast.cast_to(&default.data_type));
    literal.is_null()
        || default.text().is_some()
        || there_and_back.is_ok_and(|back| back == *literal)
        || value.data_type.is_temporal() != default.data_type.is_temporal()
        || typing::merged(&mut [value.clone(), default.clone()], "").is_err()
}

/// The window with whatever it takes from named ones filled in.
pub(super) fn spelt_out(window: &WindowType, named: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    // A definition can build only on those before it, so there is no circle.
    let find = |name: &Ident| {
        let place = named.iter().position(|definition| definition.0.value == name.value);
        let place = place.ok_or_else(|| invalid(format!("the window \"{}\" is not defined", name.value)))?;
        match &named[place].1 {
            NamedWindowExpr::NamedWindow(other) => spelt_out(&WindowType::NamedWindow(other.clone()), &named[..place]),
            NamedWindowExpr::WindowSpec(own) => spelt_out(&WindowType::WindowSpec(own.clone()), &named[..place]),
        }
    };
    let (own, base) = match window {
        WindowType::NamedWindow(name) => return find(name),
        WindowType::WindowSpec(own) => match &own.window_name {
            Some(name) => (own.clone(), find(name)?),
            None => return Ok(own.clone()),
        },
    };
    let overrides = !own.partition_by.is_empty()
        || (!own.order_by.is_empty() && !base.order_by.is_empty())
        || (own.window_frame.is_some() && base.window_frame.is_some());
    if overrides {
        return Err(invalid("a window cannot replace a clause of the window that it builds on"));
    }
    let order_by = if own.order_by.is_empty() { base.order_by } else { own.order_by };
    Ok(WindowSpec { order_by, window_frame: own.window_frame.or(base.window_frame), ..base })
}
