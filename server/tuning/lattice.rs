//! Numbers the attributes and measures of one fact table, for the advisor.

use std::sync::Arc;

use advisor::{Cuboid, FactSample, IdSet, MeasureSize};
use base::error::Result;
use base::values::is_ordered;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::Expr;
use foldhash::HashMap;
use itertools::Itertools;
use router::Requirements;
use sql::{Engine, Tables};
use views::{Definition, Function, Grain, JoinTree, Measure};

/// Columns that nobody has asked for are weighed only up to this many, and with this many values.
const MAX_NEIGHBOURS: usize = 128;
const MAX_NEIGHBOUR_VALUES: usize = 1_000;
const MAX_UNASKED_SUMS: usize = 16;
/// Each column that a view takes on makes its build read one more value per fact row. A view may
/// spend this many on queries that nobody has asked.
const SPECULATIVE_VALUES: u64 = 20_000_000;
/// A delete has to read the fact table again for a measure that cannot be subtracted. Beyond this size, that is too slow to
/// risk for one that nobody has asked of the view.
const ROWS_QUICKLY_READ_AGAIN: u64 = 500_000;

pub(crate) fn affordable_columns(fact_rows: u64) -> usize {
    (SPECULATIVE_VALUES / fact_rows.max(1)).clamp(2, 1_000) as usize
}

pub(crate) struct Lattice {
    pub fact: usize,
    pub tree: JoinTree,
    /// Those that the workload needs come first, and their neighbours after them.
    pub attributes: Vec<Expr>,
    pub measures: Vec<Measure>,
    pub asked_attributes: usize,
    /// Whether a view may take on a measure that cannot be subtracted, unasked.
    may_recompute: bool,
    numbers: HashMap<Expr, usize>,
}

impl Lattice {
    pub fn new(fact: usize, table: &str) -> Self {
        let tree = JoinTree { fact: table.to_owned(), joins: Vec::new() };
        Self {
            fact,
            tree,
            attributes: Vec::new(),
            measures: Vec::new(),
            asked_attributes: 0,
            may_recompute: false,
            numbers: HashMap::default(),
        }
    }

    pub fn number_of(&self, attribute: &Expr) -> Option<usize> {
        self.numbers.get(attribute).copied()
    }

    fn add_attribute(&mut self, attribute: &Expr) -> usize {
        self.number_of(attribute).unwrap_or_else(|| {
            self.numbers.insert(attribute.clone(), self.attributes.len());
            self.attributes.push(attribute.clone());
            self.attributes.len() - 1
        })
    }

    fn add_measure(&mut self, measure: &Measure) -> usize {
        self.measures.iter().position(|known| known == measure).unwrap_or_else(|| {
            self.measures.push(measure.clone());
            self.measures.len() - 1
        })
    }

    pub fn add(&mut self, tree: &JoinTree, needs: &Requirements) -> Cuboid {
        tree.joins.iter().for_each(|join| self.tree.add(join.clone()));
        let attributes = needs.attributes.iter().map(|attribute| self.add_attribute(attribute)).collect();
        self.asked_attributes = self.attributes.len();
        Cuboid {
            fact: self.fact,
            attributes,
            measures: needs.measures.iter().map(|measure| self.add_measure(measure)).collect(),
        }
    }

    /// A lattice of only this view's attributes.
    pub fn only(&self, view: &Cuboid) -> Self {
        let attributes = view.attributes.iter().map(|attribute| self.attributes[attribute].clone()).collect_vec();
        Self { tree: self.tree.reaching(&attributes), attributes, ..Self::new(self.fact, &self.tree.fact) }
    }

    /// Adds what the next query is likely to ask for: other measures of the same values, sums of
    /// the other numbers, other grains of time, and the other columns of the tables in use.
    /// Where the tables are large or lose rows, it adds no measure that a delete would have to compute again.
    pub fn add_neighbours(&mut self, schema: &DFSchema, tables: &Tables, failing: &[Expr], loses_rows: bool) {
        self.may_recompute = !loses_rows && tables[&self.tree.fact].rows <= ROWS_QUICKLY_READ_AGAIN;
        let type_of = |expr: &Expr| Engine::type_of(expr, schema).unwrap_or(DataType::Null);
        let keys: Vec<Column> = self.tree.joins.iter().flat_map(|join| join.key_columns()).collect();
        let columns =
            schema.columns().into_iter().map(Expr::Column).filter(|column| is_ordered(&type_of(column))).collect_vec();
        let is_key = |column: &Expr| column.try_as_col().is_some_and(|column| keys.contains(column));

        let summed = self
            .measures
            .iter()
            .filter(|measure| matches!(measure.function, Function::Sum | Function::Min | Function::Max));
        let summed = summed
            .map(|measure| measure.argument.clone())
            .filter(|argument| type_of(argument).is_numeric() && !self.tree.may_overflow(argument, tables))
            .unique()
            .collect_vec();
        let is_amount = |column: &&Expr| {
            let is_of_fact = column.try_as_col().is_some_and(|column| self.tree.fact_role().owns(column));
            is_of_fact && type_of(column).is_numeric() && !is_key(column) && !self.tree.may_overflow(column, tables)
        };
        // Nobody sums a column of integers that are nearly all different: it numbers the rows.
        let is_row_id = |column: &&Expr| {
            let values = self.tree.summary(column, tables).and_then(|summary| summary.distinct);
            type_of(column).is_integer() && values > Some((0.9 * tables[&self.tree.fact].rows as f64).max(1_000.0))
        };
        let is_dear = |column: &&Expr| loses_rows && type_of(column).is_floating();
        let amounts =
            columns.iter().filter(|own| is_amount(own) && !is_row_id(own) && !is_dear(own)).take(MAX_UNASKED_SUMS);
        let mut measures = self.measures.iter().flat_map(Measure::terms).collect_vec();
        measures.extend(summed.iter().chain(amounts).flat_map(|argument| Measure::family(Function::Sum, argument)));
        measures.extend(summed.iter().filter(|_| self.may_recompute).flat_map(|argument| {
            [Function::Min, Function::Max].map(|function| Measure { function, argument: argument.clone() })
        }));
        // The terms of `date - date` cannot be summed.
        let is_possible =
            |measure: &&Measure| type_of(&measure.argument).is_numeric() && !failing.contains(&measure.argument);
        for measure in measures.iter().filter(is_possible) {
            self.add_measure(measure);
        }

        let times = self
            .attributes
            .iter()
            .flat_map(Expr::column_refs)
            .unique()
            .filter(|column| Grain::of_attribute(&Expr::Column((*column).clone()), schema).is_some());
        let grains = times
            .flat_map(|column| [Grain::Month, Grain::Day].map(|grain| grain.attribute(column, schema)))
            .collect_vec();
        let flags = self.tree.joins.iter().map(|join| join.matched()).collect_vec();
        // A sample has fewer values than its table, and a sketch may err.
        let has_few_values = |column: &Expr| {
            let values = self.tree.summary(column, tables).and_then(|summary| summary.distinct);
            values.is_none_or(|values| values <= 2.0 * MAX_NEIGHBOUR_VALUES as f64)
        };
        let others = columns.iter().filter(|column| {
            !is_key(column) && !type_of(column).is_floating() && !summed.contains(column) && has_few_values(column)
        });
        let others = others.collect_vec();
        for attribute in flags
            .iter()
            .chain(grains.iter().chain(others).take(MAX_NEIGHBOURS))
            .filter(|attribute| !failing.contains(attribute))
        {
            self.add_attribute(attribute);
        }
    }

    pub fn measure_sizes(&self, schema: &DFSchema, tables: &Tables) -> Vec<MeasureSize> {
        let size = |measure: &Measure| match (
            measure.function,
            Engine::type_of(&measure.argument, schema).unwrap_or(DataType::Null),
        ) {
            (Function::Distinct, _) => MeasureSize::DistinctSet,
            (Function::Count | Function::BoolAnd | Function::BoolOr, _) => MeasureSize::BytesPerRow(0.4),
            (Function::Variance, _) | (_, DataType::Float32 | DataType::Float64) => MeasureSize::BytesPerRow(7.0),
            _ if let Some((least, greatest)) =
                self.tree.summary(&measure.argument, tables).and_then(|own| own.range) =>
            {
                MeasureSize::BytesPerRow(0.3 + (greatest.abs_diff(least) as f64 + 1.0).log2() / 8.0)
            }
            (_, DataType::Decimal128(_, 3..)) => MeasureSize::BytesPerRow(4.5),
            (_, text) if text.is_string() => MeasureSize::BytesPerRow(20.0),
            _ => MeasureSize::BytesPerRow(3.0),
        };
        self.measures.iter().map(size).collect()
    }

    /// The attributes that nobody has asked for, in the order in which a view should take them:
    /// those of the tables that are in use first, and of those the ones with few values.
    pub fn drill_downs(&self, sample: &FactSample) -> Vec<usize> {
        let is_of_fact =
            |attribute: usize| self.roles(attribute).all(|role| *role == self.tree.fact_role().qualifier());
        let unasked = (self.asked_attributes..self.attributes.len())
            .filter(|&attribute| sample.cardinality(attribute) <= MAX_NEIGHBOUR_VALUES);
        unasked
            .sorted_by_key(|&attribute| (sample.cardinality(attribute).max(1).ilog2() / 3, is_of_fact(attribute)))
            .collect()
    }

    pub fn roles(&self, attribute: usize) -> impl Iterator<Item = &datafusion::common::TableReference> {
        self.attributes[attribute].column_refs().into_iter().flat_map(|column| &column.relation)
    }

    /// What could be added to a view without joining another table: measures, then attributes.
    pub fn neighbours(&self, view: &Cuboid, drill_downs: &[usize], schema: &DFSchema) -> Vec<Cuboid> {
        let tree = self.tree.reaching(view.attributes.iter().map(|attribute| &self.attributes[attribute]));
        let is_joined =
            |expr: &Expr| expr.column_refs().iter().all(|column| tree.roles().any(|(role, _)| role.owns(column)));
        let family = |measure: &Measure| {
            let members = Measure::family(measure.function, &measure.argument);
            Cuboid {
                fact: self.fact,
                measures: self.measures.iter().positions(|other| members.contains(other)).collect(),
                ..Cuboid::default()
            }
        };
        // Text is slow to aggregate.
        let is_text = |argument: &Expr| Engine::type_of(argument, schema).is_ok_and(|own| own.is_string());
        let is_cheap = |own: &&Measure| self.may_recompute || matches!(own.function, Function::Sum | Function::Count);
        let measures = self.measures.iter().filter(is_cheap);
        let measures = measures.filter(|own| is_joined(&own.argument) && !is_text(&own.argument)).map(family);
        let attributes = (0..self.asked_attributes)
            .chain(drill_downs.iter().copied())
            .filter(|&attribute| is_joined(&self.attributes[attribute]));
        let attributes = attributes.map(|attribute| Cuboid {
            fact: self.fact,
            attributes: IdSet::from_iter([attribute]),
            ..Cuboid::default()
        });
        measures.chain(attributes).filter(|addition| !view.covers(addition)).collect()
    }

    pub fn definition(&self, view: &Cuboid, tables: &Tables) -> Result<Arc<Definition>> {
        let mut attributes = view.attributes.iter().map(|attribute| self.attributes[attribute].clone()).collect_vec();
        // With a flag for each join, the view serves that join whether it is inner or left.
        let flags = self.tree.reaching(&attributes).joins.iter().map(|join| join.matched()).collect_vec();
        attributes = attributes.into_iter().chain(flags).unique().collect();
        // Whatever is the same for all the rows of a group need not be stored for it.
        let measures = view
            .measures
            .iter()
            .map(|measure| &self.measures[measure])
            .filter(|measure| !attributes.contains(&measure.argument));
        Ok(Arc::new(Definition::new(&self.tree, attributes.clone(), measures.cloned().collect(), tables)?))
    }

    pub fn attribute_names(&self, view: &Cuboid, schema: &DFSchema) -> Vec<String> {
        let attributes = view.attributes.iter().map(|attribute| &self.attributes[attribute]);
        attributes
            .filter(|attribute| !self.tree.is_matched_flag(attribute))
            .map(|attribute| self.tree.brief(attribute, schema))
            .collect()
    }
}
