//! One view within a build: how its rows are keyed and aggregated, and where they wait.

use std::sync::Arc;

use advisor::CodedRows;
use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, ident};
use itertools::Itertools;
use sql::functions::Numbering;
use sql::{Engine, Tables};
use views::{Definition, JoinTree, Measure};

use super::buffer::{BufferPool, PartitionedBuffer};
use super::hash_aggregate::{Groups, HashAggregate};
use super::keys::KeyLayout;
use super::lineage::Lineage;
use super::shared_scan::CodedBatch;
use crate::builder::BuildSpec;
use crate::dictionary::Dictionary;

/// A partition of about this many groups is aggregated within the processor's cache.
pub(super) const CACHED_GROUPS: usize = 16_384;
const LARGEST_PARTITION: usize = 65_536;
const SMALLEST_PARTITION: usize = 2_048;
const MOST_PARTITIONS: usize = 1_024;

/// What the values of a [`CodedBatch`] are.
#[derive(Clone, Copy)]
pub(super) enum Values<'a> {
    /// Of fact rows: the arguments of measures.
    Arguments(&'a [Expr], &'a [DataType]),
    /// Of groups: their row count, and then these measures.
    Measures(&'a [Measure]),
}

/// The attributes of a build, and what else its nodes are planned from.
pub(super) struct BuildContext<'a> {
    pub tree: &'a JoinTree,
    pub attributes: &'a [Expr],
    pub dictionaries: &'a [Dictionary],
    pub tables: &'a Tables,
    pub engine: &'a Engine,
}

pub(super) struct Node {
    pub spec: BuildSpec,
    pub parent: Option<usize>,
    pub generation: usize,
    /// The likely rows of the view, and of what it is computed from.
    pub rows: f64,
    pub input_rows: f64,
    /// How many of its groups a worker can have in hand.
    pub partition_rows: usize,
    pub numbering: Arc<Numbering>,
    pub keys: KeyLayout,
    /// The number in the build of each of its attributes.
    attributes: Vec<usize>,
    pub dictionaries: Vec<Dictionary>,
    /// Which of its input's values it reads.
    picks: Vec<usize>,
    pub of_input: HashAggregate,
    of_groups: HashAggregate,
    /// By partition: rows as they came, and groups that a worker has begun.
    pub inputs: PartitionedBuffer,
    pub begun: PartitionedBuffer,
}

fn places<T: PartialEq>(wanted: &[T], among: &[T]) -> Vec<usize> {
    wanted.iter().filter_map(|one| among.iter().position(|other| other == one)).collect()
}

impl Node {
    pub fn new(
        spec: &BuildSpec,
        lineage: &Lineage,
        rows: f64,
        (input, input_rows): (Values, f64),
        context: &BuildContext,
    ) -> Result<Self> {
        let BuildContext { tables, engine, .. } = *context;
        let attributes = places(&spec.definition.attributes, context.attributes);
        let dictionaries = attributes.iter().map(|&attribute| context.dictionaries[attribute].clone()).collect_vec();
        let keys = KeyLayout::new(dictionaries.iter().map(Dictionary::domain));
        let keyed = |fields: Vec<Field>| Arc::new(Schema::new(keys.fields().chain(fields).collect_vec()));

        let measured = Definition::new(context.tree, Vec::new(), lineage.measures.clone(), tables)?;
        let groups = keyed(measured.schema.fields().iter().map(|field| Field::clone(field)).collect());
        let merging = || HashAggregate::new(groups.clone(), measured.merges(), groups.clone(), engine);
        let numbering = Arc::new(Numbering::default());
        let (picks, of_input) = match input {
            Values::Measures(measures) => {
                let measures = places(&lineage.measures, measures).into_iter().map(|place| place + 1);
                (std::iter::once(0).chain(measures).collect(), merging()?)
            }
            Values::Arguments(arguments, types) => {
                let own =
                    places(&lineage.measures.iter().map(|measure| measure.argument.clone()).collect_vec(), arguments);
                let picks = own.iter().copied().unique().collect_vec();
                let fields = picks.iter().map(|&pick| Field::new(format!("x{pick}"), types[pick].clone(), true));
                let aggregates = lineage.measures.iter().zip(&own).map(|(measure, pick)| {
                    Measure { argument: ident(format!("x{pick}")), ..*measure }.aggregate(&numbering)
                });
                let aggregates = std::iter::once(count(ident("k0"))).chain(aggregates).collect();
                let aggregation = HashAggregate::new(keyed(fields.collect()), aggregates, groups.clone(), engine)?;
                (picks, aggregation)
            }
        };

        // A group is held as hash table and states, and then as codes and stored columns.
        let row_bytes = 32 * groups.fields().len() + 16 * attributes.len();
        let affordable = engine.memory_limit() / 16 / rayon::current_num_threads() / row_bytes;
        let partition_rows = affordable.clamp(SMALLEST_PARTITION, LARGEST_PARTITION);
        let partitions = (rows as usize).div_ceil(partition_rows.min(CACHED_GROUPS)).clamp(1, MOST_PARTITIONS);
        Ok(Self {
            spec: spec.clone(),
            parent: lineage.parent,
            generation: lineage.generation,
            of_groups: merging()?,
            inputs: PartitionedBuffer::new(partitions),
            begun: PartitionedBuffer::new(partitions),
            rows,
            input_rows,
            partition_rows,
            numbering,
            keys,
            attributes,
            dictionaries,
            picks,
            of_input,
        })
    }

    pub fn partitions(&self) -> usize {
        self.inputs.partitions()
    }

    /// What it needs of some input, under its own keys.
    pub fn keyed(&self, batch: &CodedBatch) -> Result<RecordBatch> {
        let mut columns =
            self.keys.pack(self.attributes.iter().map(|&attribute| &batch.codes[attribute][..]), batch.rows);
        columns.extend(self.picks.iter().map(|&pick| batch.values[pick].clone()));
        conformed(&columns, &self.of_input.input, batch.rows)
    }

    /// Empties a partition, and returns its groups.
    pub fn aggregate(&self, partition: usize, pool: &BufferPool) -> Result<RecordBatch> {
        let memory = pool.reservation();
        let take_all = |groups: &mut Groups, buffer: &PartitionedBuffer| {
            buffer.take(partition).try_for_each(|rows| -> Result<()> {
                groups.take(&rows?)?;
                Ok(memory.try_resize(groups.bytes())?)
            })
        };
        let mut groups = self.of_input.start()?;
        take_all(&mut groups, &self.inputs)?;
        let of_inputs = groups.finish()?;
        if self.begun.rows(partition) == 0 {
            return Ok(of_inputs);
        }
        let mut groups = self.of_groups.start()?;
        groups.take(&of_inputs)?;
        take_all(&mut groups, &self.begun)?;
        groups.finish()
    }

    /// The attributes of some of its groups.
    pub fn coded(&self, groups: &RecordBatch) -> CodedRows {
        let columns = self.keys.unpack(groups.columns()).zip(&self.dictionaries);
        let columns = columns.map(|(codes, dictionary)| dictionary.column(codes)).collect();
        CodedRows { columns, rows: groups.num_rows(), weight: 1.0 }
    }

    /// Its groups as the input of its children.
    pub fn handed_down(&self, groups: &RecordBatch, coded: CodedRows) -> CodedBatch {
        let mut codes = vec![Vec::new(); self.attributes.iter().max().map_or(0, |last| last + 1)];
        self.attributes.iter().zip(coded.columns).for_each(|(&attribute, column)| codes[attribute] = column.codes);
        CodedBatch { codes, values: groups.columns()[self.keys.words..].to_vec(), rows: groups.num_rows() }
    }

    /// Its groups without the measures that it carries for others.
    pub fn own_columns(&self, groups: &RecordBatch) -> Result<RecordBatch> {
        Ok(groups.project(&Vec::from_iter(0..self.keys.words + 1 + self.spec.definition.measures.len()))?)
    }

    /// Joins batches of [`Self::own_columns`].
    pub fn joined(&self, batches: &[RecordBatch]) -> Result<RecordBatch> {
        let none = self.own_columns(&RecordBatch::new_empty(self.of_groups.output.clone()))?;
        Ok(concat_batches(none.schema_ref(), batches)?)
    }
}
