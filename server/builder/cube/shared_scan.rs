//! The one scan that the views of a build share, with each attribute as a code.
//!
//! A column of a dimension is coded once, on the dimension, and the join carries only the number of
//! the row that it found. Any other attribute is read twice: for its values, and then for its codes.

use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::{cast, concat, concat_batches, is_not_null};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::common::{Column, DFSchema};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{EmitTo, Expr, LogicalPlanBuilder};
use datafusion::physical_plan::aggregates::group_values::GroupValues;
use futures::TryStreamExt;
use itertools::Itertools;
use rayon::prelude::*;
use sql::{Engine, ExecutionMode, Now, Tables, on_each_stream};
use storage::{ROW_NUMBER, in_memory};
use views::{Join, JoinTree};

use super::hash_aggregate::key_table;
use crate::dictionary::Dictionary;

/// Rows whose attributes are codes.
pub(super) struct CodedBatch {
    /// By the attribute's number in the source. An attribute that the rows lack has none.
    pub codes: Vec<Vec<u32>>,
    pub values: Vec<ArrayRef>,
    pub rows: usize,
}

pub(super) struct SharedScan {
    pub dictionaries: Vec<Dictionary>,
    /// The types of [`CodedBatch::values`].
    pub value_types: Vec<DataType>,
    pub rows: u64,
    /// One for each core.
    pub streams: Vec<SendableRecordBatchStream>,
    pub codings: Arc<Codings>,
}

/// How the columns of the scan become codes. The scan's values follow those that are named here.
pub(super) struct Codings {
    attributes: Vec<Coding>,
    first_value: usize,
    _memory: MemoryReservation,
}

struct Coding {
    /// The scan's column: a row number in a dimension, or else the attribute itself.
    column: usize,
    /// The attribute's distinct values, unless it is of a dimension.
    distinct: Option<ArrayRef>,
    /// By row of the dimension, with a last one for no match, or by distinct value.
    codes: Vec<u32>,
}

/// An attribute's dictionary, and what its [`Coding`] is made from.
struct Coded {
    dictionary: Dictionary,
    scanned: Expr,
    distinct: Option<ArrayRef>,
    codes: Vec<u32>,
}

impl SharedScan {
    /// The rows of a fact table with its joins.
    pub async fn of_star(
        tree: &JoinTree,
        attributes: &[Expr],
        values: &[Expr],
        tables: &Tables,
        engine: &Engine,
    ) -> Result<Self> {
        let rows = tables[&tree.fact].rows;
        let memory = engine.reservation("dimensions");
        let others = attributes.iter().filter(|attribute| dimension_column(tree, attribute).is_none()).collect_vec();
        let joined = tree.reaching(others.iter().copied()).join_onto(tree.scan_fact(tables)?, tables)?;
        let mut coded = by_distinct_values(joined, &others, rows, engine, &memory).await?;

        let keys = tree.joins.iter().flat_map(|join| &join.keys).map(|(parent, _)| parent);
        let carried = others.iter().copied().chain(values).chain(keys).flat_map(Expr::column_refs).cloned();
        let carried = carried.chain(tree.joins.iter().flat_map(Join::key_columns)).unique().collect_vec();
        let mut plan = tree.scan_fact(tables)?;
        for join in &tree.joins {
            let own = attributes.iter().filter_map(|attribute| Some((attribute, dimension_column(tree, attribute)?)));
            let own = own.filter(|(_, column)| join.role.owns(column)).collect_vec();
            let carried = carried.iter().filter(|column| join.role.owns(column));
            let read = carried.chain(own.iter().map(|(_, column)| *column)).unique().cloned().map(Expr::Column);
            let table = &tables[&join.table];
            let read = table.plan(join.role.alias())?.project(read)?.build()?;
            let schema = read.schema().clone();
            let stream = engine.execute(read, Now::read(), ExecutionMode::for_rows(table.rows)).await?;
            let dimension = concat_batches(&stream.schema(), &stream.try_collect::<Vec<_>>().await?)?;
            memory.try_grow(dimension.num_rows() * 32 * (dimension.num_columns() + 1))?;

            let code = |&(attribute, column): &(&Expr, &Column)| {
                let values = dimension.column(schema.index_of_column(column)?);
                let mut values = concat(&[values, &new_null_array(values.data_type(), 1)])?;
                if tree.is_matched_flag(attribute) {
                    values = Arc::new(is_not_null(&values)?);
                }
                let (dictionary, codes) = Dictionary::of(&values)?;
                let scanned = Expr::Column(join.column(ROW_NUMBER));
                Ok((attribute.clone(), Coded { dictionary, scanned, distinct: None, codes }))
            };
            coded.extend(tokio::task::block_in_place(|| own.par_iter().map(code).collect::<Result<Vec<_>>>())?);
            plan = join.onto(plan, numbered(&dimension, &schema, join)?)?;
        }
        coded.sort_by_cached_key(|(attribute, _)| attributes.iter().position(|other| other == attribute));
        Self::new(plan, coded, values, rows, engine, memory).await
    }

    /// The rows of a plan that can run twice.
    pub async fn of_plan(
        plan: LogicalPlanBuilder,
        attributes: &[Expr],
        values: &[Expr],
        rows: u64,
        engine: &Engine,
    ) -> Result<Self> {
        let memory = engine.reservation("dictionaries");
        let coded = by_distinct_values(plan.clone(), &attributes.iter().collect_vec(), rows, engine, &memory).await?;
        Self::new(plan, coded, values, rows, engine, memory).await
    }

    async fn new(
        plan: LogicalPlanBuilder,
        coded: Vec<(Expr, Coded)>,
        values: &[Expr],
        rows: u64,
        engine: &Engine,
        memory: MemoryReservation,
    ) -> Result<Self> {
        let scanned = coded.iter().map(|(_, coded)| coded.scanned.clone()).unique().collect_vec();
        let (schema, streams) = scan(plan, &scanned.iter().chain(values).collect_vec(), rows, engine).await?;
        let coding = |(_, Coded { dictionary, scanned: own, distinct, codes })| {
            let column = scanned.iter().take_while(|other| **other != own).count();
            (dictionary, Coding { column, distinct, codes })
        };
        let (dictionaries, attributes) = coded.into_iter().map(coding).unzip();
        let value_types = schema.fields().iter().skip(scanned.len()).map(|field| field.data_type().clone()).collect();
        let codings = Arc::new(Codings { attributes, first_value: scanned.len(), _memory: memory });
        Ok(Self { dictionaries, value_types, rows, streams, codings })
    }
}

/// The dimension's column, if the attribute is one or says whether its join matched.
fn dimension_column<'a>(tree: &JoinTree, attribute: &'a Expr) -> Option<&'a Column> {
    let column = match attribute {
        Expr::IsNotNull(key) if tree.is_matched_flag(attribute) => key.try_as_col()?,
        _ => attribute.try_as_col()?,
    };
    tree.join_of(column).map(|_| column)
}

/// The dimension's rows with one more column, their numbers.
fn numbered(dimension: &RecordBatch, schema: &DFSchema, join: &Join) -> Result<LogicalPlanBuilder> {
    let number = Schema::new(vec![Field::new(ROW_NUMBER, DataType::UInt32, true)]);
    let schema = schema.join(&DFSchema::try_from_qualified_schema(join.role.qualifier(), &number)?)?;
    let numbers: ArrayRef = Arc::new(UInt32Array::from_iter_values(0..dimension.num_rows() as u32));
    let columns = dimension.columns().iter().cloned().chain([numbers]).collect();
    in_memory(&[RecordBatch::try_new(schema.inner().clone(), columns)?], &schema)
}

async fn scan(
    plan: LogicalPlanBuilder,
    columns: &[&Expr],
    rows: u64,
    engine: &Engine,
) -> Result<(SchemaRef, Vec<SendableRecordBatchStream>)> {
    let named =
        columns.iter().enumerate().map(|(index, &column)| column.clone().alias(index.to_string())).collect_vec();
    engine.execute_in_parts(plan.project(named)?.build()?, ExecutionMode::for_rows(rows)).await
}

async fn by_distinct_values(
    plan: LogicalPlanBuilder,
    attributes: &[&Expr],
    rows: u64,
    engine: &Engine,
    memory: &MemoryReservation,
) -> Result<Vec<(Expr, Coded)>> {
    if attributes.is_empty() {
        return Ok(Vec::new());
    }
    let types: Vec<DataType> =
        attributes.iter().map(|attribute| Engine::type_of(attribute, plan.schema())).collect::<Result<_>>()?;
    let (_, streams) = scan(plan, attributes, rows, engine).await?;
    let distinct_in = |mut stream: SendableRecordBatchStream| {
        let types = types.clone();
        let memory = memory.new_empty();
        async move {
            let mut tables: Vec<_> = types.iter().map(table_of).collect::<Result<_>>()?;
            let mut groups = Vec::new();
            while let Some(batch) = stream.try_next().await? {
                for ((table, column), data_type) in tables.iter_mut().zip(batch.columns()).zip(&types) {
                    table.intern(&[cast(column, data_type)?], &mut groups)?;
                }
                memory.try_resize(tables.iter().map(|table| table.size()).sum())?;
            }
            tables.iter_mut().map(|table| Ok(table.emit(EmitTo::All)?.swap_remove(0))).collect::<Result<Vec<_>>>()
        }
    };
    let parts = on_each_stream(streams, distinct_in).await?;
    let code = |(index, attribute): (usize, &&Expr)| {
        let mut table = table_of(&types[index])?;
        parts.iter().try_for_each(|part| table.intern(&part[index..=index], &mut Vec::new()))?;
        // Each worker fills such a table again, beside the dictionary.
        memory.try_grow(table.size() * (parts.len() + 2))?;
        let distinct = table.emit(EmitTo::All)?.swap_remove(0);
        let (dictionary, codes) = Dictionary::of(&distinct)?;
        let attribute = (*attribute).clone();
        Ok((attribute.clone(), Coded { dictionary, scanned: attribute, distinct: Some(distinct), codes }))
    };
    tokio::task::block_in_place(|| attributes.par_iter().enumerate().map(code).collect())
}

fn table_of(data_type: &DataType) -> Result<Box<dyn GroupValues>> {
    key_table([Field::new("value", data_type.clone(), true)])
}

/// Codes the batches of one stream.
pub(super) struct Coder {
    codings: Arc<Codings>,
    /// For each attribute with distinct values, a table that gives a value's place among them.
    tables: Vec<Option<Box<dyn GroupValues>>>,
    places: Vec<usize>,
}

impl Coder {
    pub fn new(codings: Arc<Codings>) -> Result<Self> {
        let mut places = Vec::new();
        let mut filled = |distinct: &ArrayRef| {
            let mut table = table_of(distinct.data_type())?;
            table.intern(std::slice::from_ref(distinct), &mut places)?;
            Ok(table)
        };
        let tables = codings.attributes.iter().map(|coding| coding.distinct.as_ref().map(&mut filled).transpose());
        Ok(Self { tables: tables.collect::<Result<_>>()?, codings, places })
    }

    pub fn code(&mut self, batch: &RecordBatch) -> Result<CodedBatch> {
        let mut codes = Vec::new();
        for (coding, table) in self.codings.attributes.iter().zip(&mut self.tables) {
            let column = batch.column(coding.column);
            codes.push(match table.as_mut().zip(coding.distinct.as_ref()) {
                Some((table, distinct)) => {
                    table.intern(&[cast(column, distinct.data_type())?], &mut self.places)?;
                    if table.len() > distinct.len() {
                        return Err(Kind::QueryFailed.error("an attribute gave other values when it was read again"));
                    }
                    self.places.iter().map(|&place| coding.codes[place]).collect()
                }
                None => {
                    let rows = column.as_primitive::<UInt32Type>();
                    let no_match = coding.codes.len() - 1;
                    match column.null_count() {
                        0 => rows.values().iter().map(|&row| coding.codes[row as usize]).collect(),
                        _ => rows.iter().map(|row| coding.codes[row.map_or(no_match, |row| row as usize)]).collect(),
                    }
                }
            });
        }
        Ok(CodedBatch { codes, values: batch.columns()[self.codings.first_value..].to_vec(), rows: batch.num_rows() })
    }
}
