//! Replaces the operations in which DataFusion can give a wrong answer without an error, or end the process.
//!
//! Each replacement keeps the name and the type of what it replaces.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, WindowFunctionDefinition, when,
};
use datafusion::optimizer::AnalyzerRule;

use super::{calls, casts, floats, in_lists, short_circuits, simplifier};
use crate::functions;

#[derive(Debug)]
pub(super) struct ExactnessGuards;

impl AnalyzerRule for ExactnessGuards {
    fn name(&self) -> &str {
        "exactness_guards"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let guarded = plan.transform_up_with_subqueries(|node| {
            let schema = merge_schema(&node.inputs());
            let names = NamePreserver::new(&node);
            let is_filter = matches!(node, LogicalPlan::Filter(_));
            let under_its_name = |expr: Expr| {
                let is_or = |part: &Expr| matches!(part, Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }));
                if !expr.exists(|part| Ok(may_need_guard(part) || is_or(part)))? {
                    return Ok(Transformed::no(expr));
                }
                let name = names.save(&expr);
                let guarded =
                    Self::guard(expr, &schema)?.transform_data(|expr| in_lists::keep_apart(expr, is_filter))?;
                Ok(guarded.update_data(|expr| name.restore(expr)))
            };
            // A grouping set has no name of its own: each of its members is a column.
            node.map_expressions(|expr| match expr {
                Expr::GroupingSet(_) => expr.map_children(under_its_name),
                _ => under_its_name(expr),
            })
        });
        Ok(guarded?.data)
    }
}

impl ExactnessGuards {
    /// The expression's types must be coerced.
    pub(super) fn guard(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
        let guard = |part| if may_need_guard(&part) { guard_one(part, schema) } else { Ok(Transformed::no(part)) };
        expr.transform_up(|part| calls::correct(part, schema))?
            .transform_data(|expr| expr.transform_up(guard))?
            .transform_data(|expr| floats::canonical(expr, schema, false))
    }
}

fn may_need_guard(expr: &Expr) -> bool {
    match expr {
        Expr::BinaryExpr(binary) => !matches!(binary.op, Operator::And | Operator::Or | Operator::Eq),
        Expr::Negative(_)
        | Expr::ScalarFunction(_)
        | Expr::AggregateFunction(_)
        | Expr::WindowFunction(_)
        | Expr::InList(_)
        | Expr::Case(_)
        | Expr::Cast(_)
        | Expr::TryCast(_) => true,
        _ => false,
    }
}

fn guard_one(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    if casts::correct(&mut expr, schema)?
        || simplifier::disguise(&mut expr, schema)
        || short_circuits::keep_case(&mut expr, schema)
    {
        return Ok(Transformed::yes(expr));
    }
    let type_of = |expr: &Expr| expr.get_type(schema).unwrap_or(DataType::Null);
    let first_type = |args: &[Expr]| args.first().map_or(DataType::Null, type_of);
    // Integers wrap around, and a decimal that has all 38 digits cannot grow to hold its result.
    let may_overflow = matches!(
        expr,
        Expr::BinaryExpr(BinaryExpr { op: Operator::Plus | Operator::Minus | Operator::Multiply, .. })
            | Expr::Negative(_)
    ) && match type_of(&expr) {
        DataType::Decimal128(digits, _) => digits == 38,
        result => result.is_integer(),
    };
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if may_overflow && type_of(&left).is_numeric() => {
            return Ok(Transformed::yes(functions::checked(op).call(vec![*left, *right])));
        }
        Expr::Negative(operand) if may_overflow => {
            return Ok(Transformed::yes(functions::checked(Operator::Minus).call(vec![*operand])));
        }
        Expr::ScalarFunction(ref mut call) => {
            let has_integers = first_type(&call.args).is_integer();
            if functions::bound_size(call.func.name(), &mut call.args, has_integers) {
                return Ok(Transformed::yes(expr));
            }
        }
        Expr::AggregateFunction(ref mut call) => {
            let params = &mut call.params;
            if let Some(exact) = functions::exact_twin(&call.func, &first_type(&params.args), params.distinct) {
                call.func = exact;
            }
            only_where_kept(&mut params.args, params.filter.as_deref())?;
            return Ok(Transformed::yes(expr));
        }
        Expr::WindowFunction(ref mut call) => {
            let params = &mut call.params;
            only_where_kept(&mut params.args, params.filter.as_deref())?;
            if let WindowFunctionDefinition::AggregateUDF(function) = &call.fun
                && function.name() == "sum"
                && !call.params.distinct
                && let Some(exact) = functions::exact_twin(function, &first_type(&call.params.args), false)
            {
                call.fun = WindowFunctionDefinition::AggregateUDF(exact);
            }
            return Ok(Transformed::yes(expr));
        }
        _ => {}
    }
    Ok(Transformed::no(expr))
}

/// Arguments are computed even for rows that FILTER rejects, where they may raise an error (apache/datafusion#24444).
fn only_where_kept(arguments: &mut [Expr], filter: Option<&Expr>) -> Result<()> {
    let Some(filter) = filter else { return Ok(()) };
    for argument in
        arguments.iter_mut().filter(|argument| argument.try_as_col().is_none() && argument.any_column_refs())
    {
        if !matches!(argument, Expr::Case(case) if *case.when_then_expr[0].0 == *filter) {
            *argument = when(filter.clone(), std::mem::take(argument)).end()?;
        }
    }
    Ok(())
}
