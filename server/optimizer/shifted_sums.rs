//! Adds a column up once for all the sums that add a constant to it.
//!
//! ```text
//! sum(x + 1), sum(x - 2)     becomes     s = sum(x), n = count(x)     and then     s + 1 * n, s - 2 * n
//! ```
//!
//! The column and the constants must be so narrow that no term could have overflowed.

use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::ScalarFunction;
use itertools::Itertools;

use crate::column::{ColumnId, Columns};
use crate::expressions::unwidened;
use crate::plan::{Node, Operator, Plan};

pub(crate) fn sum_once(plan: &mut Plan) -> Result<()> {
    plan.needed_subplans()
        .into_iter()
        .try_for_each(|subplan| rewrite(&mut plan.subplans[subplan].root, &mut plan.columns))
}

struct ShiftedSum {
    result: ColumnId,
    sum: Expr,
    /// An addition or a subtraction.
    term: ScalarFunction,
    /// The place of the column among the term's two arguments.
    place: usize,
}

impl ShiftedSum {
    /// With the column that it adds up. `computed` defines the call's argument.
    fn of(result: ColumnId, sum: &Expr, computed: &[(ColumnId, Expr)], columns: &Columns) -> Option<(ColumnId, Self)> {
        let Expr::AggregateFunction(call) = sum else { return None };
        if call.func.name() != "exact_sum_Int64" || call.params.distinct || call.params.filter.is_some() {
            return None;
        }
        let argument = ColumnId::of(&call.params.args[0])?;
        let (_, Expr::ScalarFunction(term)) = computed.iter().find(|(own, _)| *own == argument)? else { return None };
        if !matches!(term.name(), "checked+" | "checked-") || term.args.len() != 2 {
            return None;
        }
        let is_small =
            |own: &Expr| matches!(own.as_literal(), Some(ScalarValue::Int64(Some(own))) if i16::try_from(*own).is_ok());
        let place = 1 - term.args.iter().position(is_small)?;
        let column = unwidened(&term.args[place], columns)?;
        let is_narrow = columns.data_type(column).primitive_width()? <= size_of::<i32>();
        is_narrow.then(|| (column, Self { result, sum: sum.clone(), term: term.clone(), place }))
    }

    fn in_terms_of(mut self, sum: ColumnId, terms: ColumnId) -> (ColumnId, Expr) {
        self.term.args[self.place] = sum.expr();
        let constant = &mut self.term.args[1 - self.place];
        *constant = std::mem::take(constant) * terms.expr();
        (self.result, Expr::ScalarFunction(self.term))
    }
}

#[recursive::recursive]
fn rewrite(node: &mut Node, columns: &mut Columns) -> Result<()> {
    node.inputs.iter_mut().try_for_each(|input| rewrite(input, columns))?;
    let (Operator::Aggregate(aggregate), [input]) = (&mut node.operator, &mut node.inputs[..]) else { return Ok(()) };
    let Operator::Project(computed) = &input.operator else { return Ok(()) };
    let shifted = aggregate.calls.iter().filter_map(|(result, call)| ShiftedSum::of(*result, call, computed, columns));
    let by_column = shifted.into_group_map().into_iter().sorted_by_key(|(column, _)| *column);
    let mut widened = Vec::new();
    let mut results = Vec::new();
    for (column, sums) in by_column.filter(|(_, sums)| sums.len() > 1) {
        let value = sums[0].term.args[sums[0].place].clone();
        let wide = columns.add_for(&value)?;
        widened.push((wide, value));
        let mut sum = sums[0].sum.clone();
        if let Expr::AggregateFunction(call) = &mut sum {
            call.params.args = vec![wide.expr()];
        }
        let terms = count(column.expr());
        let (sum_column, terms_column) = (columns.add_for(&sum)?, columns.add_for(&terms)?);
        aggregate.calls.retain(|(result, _)| sums.iter().all(|own| own.result != *result));
        aggregate.calls.extend([(sum_column, sum), (terms_column, terms)]);
        results.extend(sums.into_iter().map(|own| own.in_terms_of(sum_column, terms_column)));
    }
    if !results.is_empty() {
        let input = std::mem::take(input).extended(widened);
        *node = Node::new(std::mem::take(&mut node.operator), vec![input]).extended(results);
    }
    Ok(())
}
