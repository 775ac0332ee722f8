//! What a view holds: a join tree, attributes to group by, and measures.
//!
//! Its columns are the attributes (`a0`, `a1`, …), the number of fact rows in each group (`n`),
//! and the measures (`m0`, `m1`, …).

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::TableName;
use base::types::type_name;
use base::values::is_ordered;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, DFSchema, DFSchemaRef};
use datafusion::functions_aggregate::expr_fn::{count, sum};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident, lit};
use foldhash::HashMap;
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use sql::functions::Numbering;
use sql::{Engine, Tables};

use crate::grain::Grain;
use crate::join_tree::{Join, JoinTree};
use crate::measure::{Function, Measure};

#[derive(Debug)]
pub struct Definition {
    pub tree: JoinTree,
    pub attributes: Vec<Expr>,
    pub measures: Vec<Measure>,
    /// The columns of the joined tables, when the definition was made.
    pub source: DFSchemaRef,
    /// The view's own columns.
    pub schema: SchemaRef,
    plain: HashMap<Column, usize>,
    /// The attributes that are a time column at some grain, the finest first.
    times: Vec<(Column, Grain, usize)>,
}

/// Goes up when a release corrects the value of some expression, so that views which stored it are built again.
const SEMANTICS: u32 = 1;

/// A definition as the catalog keeps it. Each expression is SQL over the tables' aliases.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DefinitionRecord {
    fact: String,
    joins: Vec<JoinRecord>,
    attributes: Vec<String>,
    measures: Vec<(Function, String)>,
    /// The [`SEMANTICS`] under which the view's rows were computed.
    #[serde(default)]
    semantics: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct JoinRecord {
    table: String,
    alias: String,
    keys: Vec<(String, String)>,
}

pub const ROW_COUNT: &str = "n";

pub fn attribute_column(index: usize) -> Expr {
    ident(format!("a{index}"))
}

pub fn measure_column(index: usize) -> Expr {
    ident(format!("m{index}"))
}

impl Definition {
    /// Keeps only the joins of `tree` that the attributes and measures read.
    pub fn new(tree: &JoinTree, attributes: Vec<Expr>, measures: Vec<Measure>, tables: &Tables) -> Result<Self> {
        let tree = tree.reaching(attributes.iter().chain(measures.iter().map(|measure| &measure.argument)));
        let source = tree.schema(tables)?;
        let (grouped, aggregated) = named_columns(&attributes, &measures, &Arc::default());
        let field =
            |column: &Expr| Ok(Field::new(column.schema_name().to_string(), Engine::type_of(column, &source)?, true));
        let schema = Arc::new(Schema::new(grouped.iter().chain(&aggregated).map(field).collect::<Result<Vec<_>>>()?));
        if let Some(unfit) = schema.fields().iter().take(attributes.len()).find(|field| !is_ordered(field.data_type()))
        {
            return Err(Kind::InvalidSql.error(format!("a view cannot group by a {}", type_name(unfit.data_type()))));
        }
        let numbered = || attributes.iter().zip(0..);
        let plain =
            numbered().filter_map(|(attribute, index)| Some((attribute.try_as_col()?.clone(), index))).collect();
        let time = |(attribute, index)| {
            Grain::of_attribute(attribute, &source).map(|(column, grain)| (column.clone(), grain, index))
        };
        let times = numbered().filter_map(time).sorted_by_key(|time| time.1).collect();
        Ok(Self { tree, attributes, measures, source: source.into(), schema, plain, times })
    }

    /// The same definition over tables whose columns may have changed.
    pub fn rebound(&self, tables: &Tables) -> Result<Self> {
        let rebound = Self::new(&self.tree, self.attributes.clone(), self.measures.clone(), tables)?;
        for column in rebound.tree.joins.iter().flat_map(Join::key_columns) {
            rebound.source.index_of_column(&column)?;
        }
        Ok(rebound)
    }

    pub fn attribute(&self, expr: &Expr) -> Option<usize> {
        match expr {
            Expr::Column(column) => self.plain.get(column).copied(),
            _ => self.attributes.iter().position(|attribute| attribute == expr),
        }
    }

    pub fn measure(&self, function: Function, argument: &Expr) -> Option<usize> {
        self.measures.iter().position(|measure| measure.function == function && measure.argument == *argument)
    }

    /// The finest attribute that keeps `column` in whole periods of `grain`.
    pub fn time_attribute(&self, column: &Column, grain: Grain) -> Option<usize> {
        self.times.iter().find(|(own, finer, _)| own == column && finer.divides(grain)).map(|time| time.2)
    }

    /// The finest attribute that keeps `column`, with its grain.
    pub fn finest_time(&self, column: &Column) -> Option<(usize, Grain)> {
        self.times.iter().find(|(own, ..)| own == column).map(|(_, grain, attribute)| (*attribute, *grain))
    }

    /// The measure in this one of its columns.
    pub fn measure_at(&self, column: usize) -> Option<&Measure> {
        self.measures.get(column.checked_sub(self.attributes.len() + 1)?)
    }

    pub fn has_times(&self) -> bool {
        !self.times.is_empty()
    }

    pub fn keeps_time(&self, column: &Column) -> bool {
        self.finest_time(column).is_some()
    }

    /// The attribute to which a test of `subject` applies.
    pub fn tested_attribute(&self, subject: &Expr, schema: &DFSchema) -> Option<usize> {
        match Grain::of_attribute(subject, schema) {
            Some((column, grain)) => self.time_attribute(column, grain),
            None => self.attribute(subject),
        }
    }

    /// Whether it holds everything that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        self.tree.fact == other.tree.fact
            && other.attributes.iter().all(|attribute| self.attribute(attribute).is_some())
            && other.measures.iter().all(|measure| self.measures.contains(measure))
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.covers(other) && other.covers(self)
    }

    pub fn reads(&self, table: &str) -> bool {
        self.tree.table_keys().any(|own| own == table)
    }

    /// The columns of its tables that its rows depend on.
    pub fn columns_read(&self) -> impl Iterator<Item = Column> {
        let parents = self.tree.joins.iter().flat_map(|join| &join.keys).map(|(parent, _)| parent);
        let keys = self.tree.joins.iter().flat_map(Join::key_columns);
        self.inputs().chain(parents).flat_map(Expr::column_refs).cloned().chain(keys)
    }

    pub fn reads_any_of(&self, table: &str, names: &[String]) -> bool {
        let is_its = |column: &Column| self.tree.roles().any(|(role, own)| own == table && role.owns(column));
        self.columns_read().any(|column| names.contains(&column.name) && is_its(&column))
    }

    /// The expressions over base rows that it is computed from.
    pub fn inputs(&self) -> impl Iterator<Item = &Expr> {
        self.attributes.iter().chain(self.measures.iter().map(|measure| &measure.argument))
    }

    /// Computes the view's rows from fact rows that are already joined.
    pub fn aggregate(&self, joined: LogicalPlanBuilder, numbering: &Arc<Numbering>) -> Result<LogicalPlan> {
        let (grouped, aggregated) = named_columns(&self.attributes, &self.measures, numbering);
        Ok(joined.aggregate(grouped, aggregated)?.build()?)
    }

    /// The aggregates that merge rows of the view: first its row count, then each measure.
    pub fn merges(&self) -> Vec<Expr> {
        let merge = |(index, measure): (usize, &Measure)| {
            let sibling = |function| self.measure(function, &measure.argument).map(measure_column).unwrap_or_default();
            measure.function.merge(measure_column(index), sibling)
        };
        std::iter::once(sum(ident(ROW_COUNT))).chain(self.measures.iter().enumerate().map(merge)).collect()
    }

    /// Merges the rows of plans that yield the view's columns, so that each group is there once.
    pub fn merged(&self, parts: Vec<LogicalPlanBuilder>) -> Result<Option<LogicalPlan>> {
        let mut parts = parts.into_iter();
        let Some(first) = parts.next() else { return Ok(None) };
        let rows = parts.try_fold(first, |all, part| all.union(part.build()?))?;
        Ok(Some(rows.aggregate((0..self.attributes.len()).map(attribute_column), self.merges())?.build()?))
    }

    /// Some of its rows, as the start of a plan.
    pub fn plan_of(&self, rows: RecordBatch) -> Result<LogicalPlanBuilder> {
        storage::in_memory(&[rows], &DFSchema::try_from(self.schema.clone())?)
    }

    pub fn brief(&self, expr: &Expr) -> String {
        self.tree.brief(expr, &self.source)
    }

    /// Each of its columns, with what that holds.
    pub fn column_meanings(&self) -> impl Iterator<Item = (&String, String)> {
        let measures = self.measures.iter().map(|measure| measure.sql(&self.brief(&measure.argument)));
        let meanings = self
            .attributes
            .iter()
            .map(|attribute| self.brief(attribute))
            .chain(["count(*)".to_owned()])
            .chain(measures);
        self.schema.fields().iter().map(|field| field.name()).zip(meanings)
    }

    /// The attributes that people asked for, without the flags that say whether a join matched.
    pub fn attribute_names(&self) -> Vec<String> {
        self.attributes
            .iter()
            .filter(|attribute| !self.tree.is_matched_flag(attribute))
            .map(|attribute| self.brief(attribute))
            .collect()
    }

    pub fn measure_names(&self) -> Vec<String> {
        let measures = self.measures.iter().map(|measure| measure.sql(&self.brief(&measure.argument)));
        measures.chain(["count(*)".to_owned()]).collect()
    }

    /// A query that yields the view's rows.
    pub fn sql(&self) -> String {
        let attributes = self.attributes.iter().map(|attribute| self.brief(attribute)).collect_vec();
        let columns = attributes.iter().cloned().chain(self.measure_names()).join(", ");
        let joins = self.tree.joins.iter().map(|join| format!(" LEFT JOIN {}", self.tree.join_sql(join))).join("");
        let grouping =
            if attributes.is_empty() { String::new() } else { format!(" GROUP BY {}", attributes.join(", ")) };
        format!("SELECT {columns} FROM {}{joins}{grouping}", TableName::from_stored(&self.tree.fact).sql())
    }

    pub fn record(&self) -> DefinitionRecord {
        let tree = &self.tree;
        let join = |(join, alias): (&Join, String)| JoinRecord {
            table: join.table.clone(),
            alias,
            keys: join.keys.iter().map(|(parent, column)| (tree.sql(parent), column.clone())).collect(),
        };
        DefinitionRecord {
            fact: tree.fact.clone(),
            joins: tree.joins.iter().zip(tree.aliases().into_iter().skip(1)).map(join).collect(),
            attributes: self.attributes.iter().map(|attribute| tree.sql(attribute)).collect(),
            measures: self.measures.iter().map(|measure| (measure.function, tree.sql(&measure.argument))).collect(),
            semantics: SEMANTICS,
        }
    }

    /// Whether rows that were stored under this record may hold values that have since been corrected.
    pub fn is_outdated_in(&self, record: &DefinitionRecord) -> bool {
        let is_exact =
            |expr: &Expr| Engine::type_of(expr, &self.source).is_ok_and(|own| own.is_integer() || own.is_decimal());
        let may_differ = |part: &Expr| {
            Ok(match part {
                Expr::Column(_) | Expr::IsNotNull(_) => false,
                Expr::Literal(value, _) => !value.data_type().is_integer(),
                Expr::BinaryExpr(_) => !is_exact(part),
                _ => true,
            })
        };
        let keys = self.tree.joins.iter().flat_map(|join| &join.keys).map(|(parent, _)| parent);
        let mut computed = self.inputs().chain(keys).filter(|input| Grain::of_attribute(input, &self.source).is_none());
        record.semantics < SEMANTICS && computed.any(|input| input.exists(may_differ).unwrap_or(true))
    }

    pub fn from_record(record: &DefinitionRecord, tables: &Tables, engine: &Engine) -> Result<Self> {
        let mut tree = JoinTree { fact: record.fact.clone(), joins: Vec::new() };
        let mut aliases = vec![TableName::from_stored(&record.fact).name];
        for join in &record.joins {
            let key = |(parent, column): &(String, String)| {
                Ok((tree.parse(parent, &aliases, tables, engine)?, column.clone()))
            };
            let keys = join.keys.iter().map(key).collect::<Result<_>>()?;
            tree.joins.push(Join::new(&join.table, keys));
            aliases.push(join.alias.clone());
        }
        let parse = |text: &String| tree.parse(text, &aliases, tables, engine);
        let measure =
            |(function, argument): &(Function, String)| Ok(Measure { function: *function, argument: parse(argument)? });
        let attributes = record.attributes.iter().map(parse).collect::<Result<_>>()?;
        Self::new(&tree, attributes, record.measures.iter().map(measure).collect::<Result<_>>()?, tables)
    }
}

/// The group expressions and the aggregates, each under its column's name.
fn named_columns(attributes: &[Expr], measures: &[Measure], numbering: &Arc<Numbering>) -> (Vec<Expr>, Vec<Expr>) {
    let grouped = attributes.iter().enumerate().map(|(index, attribute)| attribute.clone().alias(format!("a{index}")));
    let measured =
        measures.iter().enumerate().map(|(index, measure)| measure.aggregate(numbering).alias(format!("m{index}")));
    (grouped.collect(), std::iter::once(count(lit(1i64)).alias(ROW_COUNT)).chain(measured).collect())
}
