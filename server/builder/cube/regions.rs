//! Cuts a view's groups into fragments and writes them, without ever holding them all.
//!
//! The first partition to be aggregated is a sample of the view, and settles the first cuts. These
//! leave *regions*, in which the groups of all partitions gather. Each is then cut further by itself.

use std::sync::{Arc, OnceLock};

use advisor::{CodedRows, Cutting, FragmentTree, Importance, Layout, Node as Part, Strategy};
use base::error::{Kind, Result};
use datafusion::arrow::array::RecordBatch;
use itertools::Itertools;
use parking_lot::Mutex;
use storage::{DataFile, Piece, Table};
use views::{Contents, ImportanceRecord, no_hits};

use super::buffer::{BufferPool, PartitionedBuffer};
use super::node::Node;
use crate::builder::Builder;
use crate::fragment_file::{FragmentFile, ViewRows};

const IMPORTANCES_KEPT: usize = 32;
/// The most rows of a region, in partitions. Regions come out at half to all of it.
const REGION_PARTITIONS: usize = 2;

pub(super) struct Regions {
    plan: OnceLock<Plan>,
    importances: Mutex<Vec<Importance>>,
    file: FragmentFile,
}

struct Plan {
    /// Its fragments are the regions.
    first_cuts: Layout,
    view_rows: f64,
    buffer: PartitionedBuffer,
    written: Vec<Mutex<Written>>,
}

/// The cuts within a region, and the pieces of each fragment there.
type Written = (Layout, Vec<Vec<Piece>>);

impl Regions {
    pub fn new(node: &Node, builder: &Builder) -> Result<Self> {
        let file = FragmentFile::create(
            &node.spec.definition,
            &node.spec.filters,
            builder.store.create(false)?,
            &builder.cache,
        )?;
        Ok(Self { plan: OnceLock::new(), importances: Mutex::default(), file })
    }

    /// Takes the groups of one partition.
    pub fn gather(&self, node: &Node, groups: &RecordBatch, coded: &CodedRows, pool: &BufferPool) -> Result<()> {
        let importances = advisor::importances(coded, &node.spec.filters);
        let mut so_far = self.importances.lock();
        *so_far = advisor::importances_of_parts(so_far.drain(..).chain(importances));
        drop(so_far);

        let plan = self.plan.get_or_init(|| Plan::from_sample(node, coded));
        let groups = node.own_columns(groups)?;
        let Cutting { layout, order } = advisor::cut_like(&plan.first_cuts, coded);
        let mut order = order.into_iter();
        for (region, rows) in layout.iter().filter_map(Part::rows).enumerate() {
            plan.buffer.put(region, &groups, order.by_ref().take(rows as usize).collect(), pool)?;
        }
        Ok(())
    }

    /// The rows of each region, once every partition has been gathered.
    pub fn sizes(&self) -> Vec<usize> {
        let sizes = |plan: &Plan| (0..plan.buffer.partitions()).map(|region| plan.buffer.rows(region)).collect();
        self.plan.get().map(sizes).unwrap_or_default()
    }

    /// Returns the region's rows.
    pub fn write(&self, node: &Node, region: usize, pool: &BufferPool) -> Result<usize> {
        let Some(plan) = self.plan.get() else { return Ok(0) };
        let filters = &node.spec.filters;
        let strategy = node.spec.strategy;
        let memory = pool.reservation();
        let write = |batches: Vec<RecordBatch>, cut: &dyn Fn(&CodedRows) -> Cutting| -> Result<Written> {
            let groups = node.joined(&batches)?;
            drop(batches);
            memory.try_resize(2 * groups.get_array_memory_size() + 8 * groups.num_rows() * node.dictionaries.len())?;
            let measures = groups.columns()[node.keys.words..].to_vec();
            let rows = ViewRows { attributes: node.coded(&groups), dictionaries: node.dictionaries.clone(), measures };
            let cutting = cut(&rows.attributes);
            let pieces = self.file.append(&rows, &cutting)?;
            Ok((cutting.layout, pieces))
        };
        let rows = plan.buffer.rows(region);
        let written = if rows <= 2 * REGION_PARTITIONS * node.partition_rows {
            write(plan.buffer.take(region).try_collect()?, &|rows| match plan.buffer.partitions() {
                1 => advisor::cut(rows, filters, strategy),
                _ => advisor::cut_region(rows, filters, strategy, plan.view_rows),
            })?
        } else {
            // No cut divides it, so it is one fragment, written a piece at a time.
            let uncut = |rows: &CodedRows| advisor::cut(rows, filters, Strategy::Whole);
            let mut batches = plan.buffer.take(region).peekable();
            let mut fragment = None::<Part>;
            let mut pieces = Vec::new();
            while batches.peek().is_some() {
                let mut some = Vec::new();
                let mut rows = 0;
                while rows < node.partition_rows
                    && let Some(batch) = batches.next().transpose()?
                {
                    rows += batch.num_rows();
                    some.push(batch);
                }
                let (layout, more) = write(some, &uncut)?;
                fragment = fragment.into_iter().chain(layout).reduce(|a, b| a.joined_with(&b));
                pieces.extend(more.concat());
            }
            (Vec::from_iter(fragment), vec![pieces])
        };
        *plan.written[region].lock() = written;
        Ok(rows)
    }

    /// The view, once every region has been written.
    pub fn finish(self, node: &Node, basis: Vec<Arc<Table>>, numbering: Vec<Arc<DataFile>>) -> Result<Contents> {
        let no_tree = || Kind::Internal.error("the cuts form no tree");
        let Plan { first_cuts, written, .. } = self.plan.into_inner().ok_or_else(no_tree)?;
        let mut written = written.into_iter();
        let mut layout = Layout::new();
        let mut pieces = Vec::new();
        for part in first_cuts {
            let (cuts, more) = match part {
                Part::Cut(_) => (vec![part], Vec::new()),
                Part::Fragment { .. } => written.next().ok_or_else(no_tree)?.into_inner(),
            };
            layout.extend(cuts);
            pieces.extend(more);
        }
        let tree = FragmentTree::new(layout).ok_or_else(no_tree)?;

        let definition = &node.spec.definition;
        let subjects = definition.subjects();
        let importances = (self.importances.into_inner().into_iter())
            .filter(|entry| !definition.tree.is_matched_flag(&definition.attributes[entry.test.attribute]))
            .take(IMPORTANCES_KEPT)
            .map(|entry| ImportanceRecord {
                predicate: definition.test_sql(&subjects, &entry.test),
                cardinality: entry.cardinality,
                frequency: entry.frequency,
                importance: entry.value(),
            });
        Ok(Contents {
            basis,
            numbers: None,
            subtracted: Vec::new(),
            expected_rows: tree.mean_rows_read(&node.spec.filters),
            tree: tree.into(),
            fragment_hits: no_hits(pieces.len()),
            pieces: pieces.into(),
            files: vec![self.file.finish()?],
            numbering,
            importances: importances.collect(),
            table: OnceLock::new(),
        })
    }
}

impl Plan {
    fn from_sample(node: &Node, partition: &CodedRows) -> Self {
        let sample = CodedRows { weight: node.partitions() as f64, ..partition.clone() };
        let view_rows = sample.weighted_rows();
        let region_rows = (REGION_PARTITIONS * node.partition_rows) as f64;
        let strategy = if view_rows > region_rows { node.spec.strategy } else { Strategy::Whole };
        let first_cuts = advisor::cut_into_regions(&sample, &node.spec.filters, strategy, region_rows);
        let regions = first_cuts.iter().filter_map(Part::rows).count();
        let written = (0..regions).map(|_| Mutex::default()).collect();
        Self { first_cuts, view_rows, buffer: PartitionedBuffer::new(regions), written }
    }
}
