//! Estimates the rows of each node, and the distinct values of each column. An error costs time, and no more.

use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::Expr;
use itertools::Itertools;

use crate::column::{ColumnId, Columns};
use crate::expressions::{columns_of, slots_in, unwidened};
use crate::parameters::Filler;
use crate::plan::{Aggregate, Join, JoinKind, Node, Operator, Scan};
use crate::selectivity::Sampler;

/// For a source that does not say.
const UNKNOWN_ROWS: f64 = 10_000.0;

/// Of one column.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Facts {
    /// After the filters so far. At least 1.
    pub distinct: f64,
    /// The distinct values before any filter.
    pub domain: f64,
    /// The rows of its table before any filter.
    pub table_rows: f64,
    pub null_share: f64,
    pub range: Option<(i64, i64)>,
    /// Whether `distinct` comes from statistics. Otherwise each row is taken to have its own value.
    pub is_known: bool,
}

impl Facts {
    fn unknown(rows: f64) -> Self {
        let rows = rows.max(1.0);
        Self { distinct: rows, domain: rows, table_rows: rows, null_share: 0.0, range: None, is_known: false }
    }

    pub fn within(self, rows: f64) -> Self {
        Self { distinct: self.distinct.min(rows).max(1.0), ..self }
    }
}

/// One in so many pairs of rows has equal values in these two columns.
///
/// Before any filter, the side with fewer values is taken to have none that the other lacks. So a calendar that is
/// cut to one year keeps a fifth of five years' sales, though it has two hundred years itself.
pub(crate) fn pairs_per_match(one: Facts, other: Facts) -> f64 {
    one.domain.min(other.domain).max(one.distinct).max(other.distinct)
}

/// The same for several columns of two tables. Together they are likely a key of the smaller.
pub(crate) fn pairs_per_match_of_all(keys: impl Iterator<Item = (Facts, Facts)>) -> f64 {
    let widen = |(product, most): (f64, f64), (one, other): (Facts, Facts)| {
        let own = pairs_per_match(one, other);
        (product * own, most.max(own).max(one.table_rows.min(other.table_rows)))
    };
    let (product, most) = keys.fold((1.0, 1.0), widen);
    product.min(most)
}

pub(crate) struct Estimator<'a> {
    pub columns: &'a Columns,
    filler: Filler<'a>,
    sampler: Option<&'a dyn Sampler>,
    facts: Vec<Facts>,
    /// The rows of each subplan that has been estimated, and the facts of its outputs.
    pub subplans: Vec<(f64, Vec<Facts>)>,
}

impl<'a> Estimator<'a> {
    pub fn new(filler: Filler<'a>, sampler: Option<&'a dyn Sampler>, subplans: usize) -> Self {
        let columns = filler.columns;
        let facts = vec![Facts::unknown(UNKNOWN_ROWS); columns.count()];
        Self { columns, filler, sampler, facts, subplans: vec![Default::default(); subplans] }
    }

    pub fn facts(&self, column: ColumnId) -> Facts {
        self.facts[column.index()]
    }

    /// A computed value has no more distinct values than what it is computed from.
    pub fn facts_of(&self, expr: &Expr, rows: f64) -> Facts {
        if let Some(column) = unwidened(expr, self.columns) {
            return self.facts(column).within(rows);
        }
        let read = columns_of(expr).into_iter().map(|column| self.facts(column)).collect_vec();
        let table_rows = read.iter().map(|facts| facts.table_rows).fold(1.0, f64::max);
        let product = |of: fn(&Facts) -> f64| read.iter().map(of).product::<f64>().min(table_rows);
        let distinct = product(|facts| facts.distinct);
        Facts { distinct, domain: product(|facts| facts.domain), ..Facts::unknown(table_rows) }.within(rows)
    }

    /// Its inputs must have been estimated.
    pub fn estimate(&mut self, node: &mut Node) {
        let input = node.inputs.first().map_or(0.0, |input| input.rows);
        let rows = match &node.operator {
            Operator::Empty => 0.0,
            Operator::Values { rows, .. } => self.all_unknown(node, rows.len() as f64),
            Operator::Scan(scan) => self.scan(scan),
            Operator::Source { scan, .. } => {
                let statistics = source_as_provider(&scan.source).ok().and_then(|provider| provider.statistics());
                let rows = statistics.and_then(|statistics| statistics.num_rows.get_value().copied());
                self.all_unknown(node, rows.map_or(UNKNOWN_ROWS, |rows| rows as f64))
            }
            Operator::Shared { subplan, columns } => {
                let (rows, outputs) = &self.subplans[*subplan];
                columns.iter().for_each(|(own, place)| self.facts[own.index()] = outputs[*place]);
                *rows
            }
            Operator::Filter(terms) => input * self.narrow(terms),
            Operator::Project(exprs) => {
                exprs.iter().for_each(|(column, expr)| self.facts[column.index()] = self.facts_of(expr, input));
                input
            }
            Operator::Join(join) => self.joined(join, input, node.inputs[1].rows),
            Operator::Aggregate(aggregate) => self.aggregate(aggregate, input),
            Operator::Window(_) => self.all_unknown(node, input),
            Operator::Sort { fetch, .. } | Operator::Limit { fetch, .. } => {
                fetch.map_or(input, |most| input.min(most as f64))
            }
            Operator::Union(columns) => {
                for (column, branches) in columns {
                    let each = branches.iter().map(|branch| self.facts(*branch)).collect_vec();
                    let most = |of: fn(&Facts) -> f64| each.iter().map(of).fold(1.0, f64::max);
                    let table_rows = each.iter().map(|facts| facts.table_rows).sum();
                    let distinct = most(|facts| facts.distinct);
                    self.facts[column.index()] =
                        Facts { distinct, domain: most(|facts| facts.domain), ..Facts::unknown(table_rows) };
                }
                node.inputs.iter().map(|input| input.rows).sum()
            }
            Operator::Unnest { .. } | Operator::Recursive { .. } => self.all_unknown(node, input * 10.0),
        };
        node.rows = rows;
    }

    fn all_unknown(&mut self, node: &Node, rows: f64) -> f64 {
        node.operator.defines().into_iter().for_each(|column| self.facts[column.index()] = Facts::unknown(rows));
        rows
    }

    /// With the values that its parameters have in the query at hand.
    pub fn peeked(&self, term: &Expr) -> Expr {
        self.filler.filled(term.clone()).unwrap_or_else(|_| term.clone())
    }

    /// The share that the terms keep. A column that they test keeps that share of its values.
    fn narrow(&mut self, terms: &[Expr]) -> f64 {
        let shares = self.shares(terms);
        for (column, share) in shares.iter().filter_map(|(column, share)| Some(((*column)?, share))) {
            let facts = &mut self.facts[column.index()];
            facts.distinct = (facts.distinct * share).max(1.0);
        }
        shares.into_iter().map(|(_, share)| share).product()
    }

    fn scan(&mut self, scan: &Scan) -> f64 {
        let rows = scan.table.rows as f64;
        for (column, place) in &scan.columns {
            let summary = scan.table.summary(*place);
            let distinct = summary.distinct.unwrap_or(rows).min(rows).max(1.0);
            self.facts[column.index()] = Facts {
                distinct,
                domain: distinct,
                null_share: summary.nulls as f64 / rows.max(1.0),
                range: summary.range,
                is_known: summary.distinct.is_some(),
                ..Facts::unknown(rows)
            };
        }
        let (waiting, known): (Vec<Expr>, Vec<Expr>) =
            scan.filters.iter().map(|term| self.peeked(term)).partition(|term| !slots_in(term).is_empty());
        let guess = self.narrow(&known);
        let sample = self.sampler.filter(|_| !known.is_empty()).and_then(|sampler| {
            let only_known = Scan {
                table: scan.table.clone(),
                view: scan.view.clone(),
                columns: scan.columns.clone(),
                filters: known,
                key_filters: Vec::new(),
            };
            sampler.share(&only_known, self.columns)
        });
        let share = match sample {
            // A few rows in the sample say only that the share is small.
            Some((share, one_row)) if share < 3.0 * one_row => guess.clamp(share / 3.0, share + one_row),
            Some((share, _)) => share,
            None => guess,
        };
        let kept = (rows * share * self.narrow(&waiting)).min(scan.rows() as f64).max(rows.min(1.0));
        scan.columns.iter().for_each(|(column, _)| self.facts[column.index()] = self.facts(*column).within(kept));
        kept
    }

    fn aggregate(&mut self, aggregate: &Aggregate, input: f64) -> f64 {
        let keys = aggregate.keys.iter().map(|(_, read)| self.facts(*read).within(input)).collect_vec();
        // The columns of one table have no more combinations than it has rows.
        let groups = |set: &mut dyn Iterator<Item = &Facts>| {
            let by_table = set.into_group_map_by(|facts| facts.table_rows.to_bits()).into_values();
            let of_table =
                |own: Vec<&Facts>| own.iter().map(|facts| facts.distinct).product::<f64>().min(own[0].table_rows);
            by_table.map(of_table).sorted_by(f64::total_cmp).product::<f64>().min(input).max(1.0)
        };
        let rows = match &aggregate.sets {
            Some(own) => own.sets.iter().map(|set| groups(&mut set.iter().map(|place| &keys[*place]))).sum(),
            None => groups(&mut keys.iter()),
        };
        let unfiltered = keys.iter().map(|facts| facts.domain).fold(rows, f64::max);
        for ((column, _), facts) in aggregate.keys.iter().zip(keys) {
            self.facts[column.index()] = Facts { table_rows: unfiltered, ..facts };
        }
        aggregate.calls.iter().for_each(|(column, _)| self.facts[column.index()] = Facts::unknown(rows));
        rows
    }

    pub fn joined(&self, join: &Join, left: f64, right: f64) -> f64 {
        let keys = || join.keys.iter().map(|key| (self.facts_of(&key.left, left), self.facts_of(&key.right, right)));
        let share = self.share_of_all(&join.conditions);
        let pairs = left * right / pairs_per_match_of_all(keys()) * share;
        // A side's row has a match only if the other side has its key.
        let matched = |rows: f64, other: fn((Facts, Facts)) -> Facts| {
            let found = keys().map(|pair| other(pair).distinct / pairs_per_match(pair.0, pair.1)).fold(1.0, f64::min);
            (rows * found).min(pairs)
        };
        let [of_left, of_right] = [matched(left, |pair| pair.1), matched(right, |pair| pair.0)];
        let lone = |rows: f64, matched: f64| (rows - matched).max(rows * 0.2);
        match join.kind {
            JoinKind::Inner => pairs,
            JoinKind::Left => pairs.max(left),
            JoinKind::Right => pairs.max(right),
            JoinKind::Full => pairs + left - of_left + right - of_right,
            JoinKind::LeftSemi => of_left,
            JoinKind::RightSemi => of_right,
            JoinKind::LeftAnti => lone(left, of_left),
            JoinKind::RightAnti => lone(right, of_right),
        }
        .clamp(1.0, 1e30)
    }
}
