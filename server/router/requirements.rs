//! The leanest view that serves a star query whatever the literals of its filters.
//!
//! It takes a star query, and returns the attributes and measures that a view must have, or why no view can serve.
//!
//! ```text
//! SELECT region, avg(amount) FROM sales JOIN shops … WHERE day >= '2024-03-01' GROUP BY region
//!
//! attributes   region, day by month, and whether the join matched
//! measures     sum(amount), count(amount)
//! ```

use base::types::type_name;
use base::values::is_ordered;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, Operator};
use sql::{Engine, Tables, is_constant};
use views::grain::unit_call;
use views::{Grain, Measure, is_timeless, only_where};

use crate::calls::AggregateCall;
use crate::predicates::PredicateAnalyzer;
use crate::star::Star;

#[derive(Debug, Clone, Default)]
pub struct Requirements {
    pub attributes: Vec<Expr>,
    pub measures: Vec<Measure>,
}

struct Collector<'a> {
    analyzer: PredicateAnalyzer<'a>,
    tables: &'a Tables,
    failing: &'a [Expr],
    required: Requirements,
}

impl Requirements {
    /// `failing` lists expressions that raise an error on some row, so that a view must keep their
    /// columns instead. The error says why no view can serve the query.
    pub fn of(star: &Star, analyzer: PredicateAnalyzer, tables: &Tables, failing: &[Expr]) -> Result<Self, String> {
        let mut collector = Collector { analyzer, tables, failing, required: Self::default() };
        star.groups.iter().for_each(|group| collector.group(group));
        star.filters.iter().for_each(|filter| collector.filter(filter));
        for aggregate in &star.aggregates {
            collector.aggregate(&AggregateCall::of(aggregate, &star.schema)?);
        }
        for attribute in &collector.required.attributes {
            let data_type = Engine::type_of(attribute, &star.schema).map_err(|error| error.message)?;
            if !is_ordered(&data_type) {
                let name = star.tree.brief(attribute, &star.schema);
                return Err(format!(
                    "{name} is a {}, which a view cannot group by; store it as text or a number",
                    type_name(&data_type)
                ));
            }
        }
        Ok(collector.required)
    }
}

impl Collector<'_> {
    fn add(&mut self, attribute: &Expr) {
        if !self.required.attributes.contains(attribute) {
            self.required.attributes.push(attribute.clone());
        }
    }

    /// A view's definition is kept as SQL, so an expression must also read back as itself.
    fn is_storable(&self, expr: &Expr) -> bool {
        let PredicateAnalyzer { tree, engine, .. } = self.analyzer;
        let reads_back =
            || tree.parse(&tree.sql(expr), &tree.aliases(), self.tables, engine).is_ok_and(|read| read == *expr);
        !self.failing.contains(expr) && (expr.try_as_col().is_some() || (is_timeless(expr) && reads_back()))
    }

    fn can_be_attribute(&self, expr: &Expr) -> bool {
        Engine::type_of(expr, self.analyzer.schema).is_ok_and(|data_type| is_ordered(&data_type))
            && self.is_storable(expr)
    }

    /// The attribute for a function of a time column.
    fn time_attribute(&self, expr: &Expr) -> Option<Expr> {
        let (column, grain) = Grain::required_by(expr, self.analyzer.schema)?;
        // The hour of the day has 24 values, and the hours of a year 8,760.
        let is_cyclic = grain < Grain::Month && unit_call(expr, "date_part").is_some();
        Some(if is_cyclic { expr.clone() } else { grain.attribute(column, self.analyzer.schema) })
    }

    fn group(&mut self, expr: &Expr) {
        let attribute = self.time_attribute(expr).unwrap_or_else(|| expr.clone());
        if !is_constant(expr) && self.can_be_attribute(&attribute) { self.add(&attribute) } else { self.filter(expr) }
    }

    /// Keeps the columns, so that the view serves other literals too.
    fn filter(&mut self, expr: &Expr) {
        let _ = expr.apply(|part| {
            let attribute = match part {
                Expr::Column(_) => Some(part.clone()),
                _ if self.analyzer.tree.is_matched_flag(part) => Some(part.clone()),
                _ => self.coarser_than_its_columns(part).filter(|attribute| self.can_be_attribute(attribute)),
            };
            Ok(attribute.map_or(TreeNodeRecursion::Continue, |attribute| {
                self.add(&attribute);
                TreeNodeRecursion::Jump
            }))
        });
    }

    fn coarser_than_its_columns(&self, part: &Expr) -> Option<Expr> {
        if let Expr::BinaryExpr(binary) = part
            && matches!(
                binary.op,
                Operator::Eq | Operator::NotEq | Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq
            )
            && binary.left.try_as_col().and(binary.right.try_as_col()).is_some()
        {
            return Some(part.clone());
        }
        self.time_attribute(part).or_else(|| {
            let subject = self.analyzer.condition(part)?.subject;
            let (column, grain) = Grain::of_attribute(&subject, self.analyzer.schema)?;
            // A bound that follows the clock starts a month only on some days, and one in seven starts a week by chance.
            let grain = if is_timeless(part) && grain != Grain::Week { grain } else { grain.min(Grain::Day) };
            Some(grain.attribute(column, self.analyzer.schema))
        })
    }

    fn aggregate(&mut self, call: &AggregateCall) {
        match *call {
            AggregateCall::Grouping => {}
            AggregateCall::OverAttributes(call) => {
                let sorted_by = call.params.order_by.iter().map(|sort| &sort.expr);
                call.params.args.iter().chain(sorted_by).for_each(|argument| self.group(argument));
                call.params.filter.iter().for_each(|filter| self.filter(filter));
            }
            AggregateCall::FromParts { result, argument, filter } => {
                let measured = only_where(filter, argument.clone());
                let is_attribute =
                    |column| self.required.attributes.iter().any(|attribute| attribute.try_as_col() == Some(column));
                if measured.column_refs().into_iter().all(is_attribute) {
                    return;
                }
                let stored = match filter {
                    _ if self.is_storable(&measured) => &measured,
                    Some(filter) if !is_constant(argument) && self.is_storable(argument) => {
                        self.filter(filter);
                        argument
                    }
                    _ => return self.filter(&measured),
                };
                for measure in Measure::family(result.function(), stored) {
                    if !self.required.measures.contains(&measure) {
                        self.required.measures.push(measure);
                    }
                }
            }
        }
    }
}
