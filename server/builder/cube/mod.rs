//! Builds several views of one fact table at once, after Muto and Kitsuregawa's parallel PipeHash.
//!
//! The views without a parent share one scan, and each other view is computed from its smallest
//! parent. A view's input is divided by the hash of its keys, and the partitions are aggregated
//! one to a core, a generation of views at a time. What must wait and does not fit goes to disk.
//!
//! ```text
//! sales ── one scan ──┬── (shop, day) ──┬── (shop)
//!                     │                 └── (day)
//!                     └── (item)
//!                         generation 0      generation 1
//! ```
//!
//! Each view gets the rows of its own GROUP BY over the base tables, whichever parent it has.

mod buffer;
mod hash_aggregate;
mod keys;
mod lineage;
mod node;
mod partial_aggregate;
mod regions;
mod shared_scan;
mod workers;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use base::error::{Kind, Result};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, ident};
use futures::TryStreamExt;
use itertools::Itertools;
use rayon::prelude::*;
use sql::{Tables, on_each_stream};
use storage::{DataFile, Table};
use tokio_util::sync::CancellationToken;
use views::{Contents, JoinTree, ROW_COUNT, attribute_column, measure_column};

use self::buffer::BufferPool;
use self::lineage::lineages;
use self::node::{BuildContext, Node, Values};
use self::partial_aggregate::PartialAggregator;
use self::regions::Regions;
use self::shared_scan::{Coder, SharedScan};
use self::workers::share_out;
use crate::builder::{BuildSpec, Builder, Progress};

struct Cube {
    nodes: Vec<Node>,
    /// By node.
    regions: Vec<Regions>,
    pool: BufferPool,
    /// The bytes that the partial aggregators of all workers may hold together.
    aggregator_bytes: usize,
    stop: CancellationToken,
    progress: Progress,
    /// In rows read, aggregated and written.
    work_done: AtomicU64,
    work: f64,
}

enum Step {
    Aggregate { node: usize, partition: usize },
    Write { node: usize, region: usize },
}

impl Builder {
    /// The views must be of one fact table, whose joins are on unique keys.
    pub(crate) async fn build_cube(
        &self,
        specs: &[BuildSpec],
        tables: &Tables,
        progress: Progress,
    ) -> Result<Vec<Contents>> {
        let definitions = || specs.iter().map(|spec| &spec.definition);
        let mut tree = JoinTree { fact: specs[0].definition.tree.fact.clone(), joins: Vec::new() };
        definitions().flat_map(|view| &view.tree.joins).for_each(|join| tree.add(join.clone()));
        let attributes = definitions().flat_map(|view| view.attributes.clone()).unique().collect_vec();
        let arguments = definitions().flat_map(|view| &view.measures).map(|measure| measure.argument.clone());
        let arguments = arguments.unique().collect_vec();

        let source = SharedScan::of_star(&tree, &attributes, &arguments, tables, &self.engine).await?;
        let context = BuildContext {
            tree: &tree,
            attributes: &attributes,
            dictionaries: &source.dictionaries,
            tables,
            engine: &self.engine,
        };
        let nodes = plan(specs, Values::Arguments(&arguments, &source.value_types), source.rows, &context)?;
        let builder = self.clone();
        let tables = tables.clone();
        self.run(nodes, source, progress, move |node, regions| {
            let numbering = builder.write_numbering(&node.numbering.values_from(0))?.into_iter().collect();
            regions.finish(node, node.spec.definition.tree.basis(&tables)?, numbering)
        })
        .await
    }

    /// Cuts a view for other filters, without reading the base tables.
    pub async fn recut(&self, spec: &BuildSpec, contents: &Arc<Contents>, tables: &Tables) -> Result<Contents> {
        let pieces = contents.pieces_of(&Vec::from_iter(0..contents.fragment_count()));
        let stored = Arc::new(contents.scan(&spec.definition, &self.cache, pieces)).plan()?;
        let (basis, numbering) = (contents.basis.clone(), contents.numbering.clone());
        let cut = self.cut_groups(spec, (stored, contents.rows()), tables, basis, numbering).await?;
        Ok(Contents { numbers: contents.numbers.clone(), subtracted: contents.subtracted.clone(), ..cut })
    }

    /// Takes a plan that yields rows of the view, and their number.
    pub(crate) async fn cut_groups(
        &self,
        spec: &BuildSpec,
        (stored, rows): (LogicalPlanBuilder, u64),
        tables: &Tables,
        basis: Vec<Arc<Table>>,
        numbering: Vec<Arc<DataFile>>,
    ) -> Result<Contents> {
        let view = &spec.definition;
        let attributes = (0..view.attributes.len()).map(attribute_column).collect_vec();
        let measures: Vec<Expr> =
            std::iter::once(ident(ROW_COUNT)).chain((0..view.measures.len()).map(measure_column)).collect();

        let source = SharedScan::of_plan(stored, &attributes, &measures, rows, &self.engine).await?;
        let context = BuildContext {
            tree: &view.tree,
            attributes: &view.attributes,
            dictionaries: &source.dictionaries,
            tables,
            engine: &self.engine,
        };
        let spec = BuildSpec { rows: Some(rows as f64), ..spec.clone() };
        let nodes = plan(&[spec], Values::Measures(&view.measures), rows, &context)?;
        let finish = move |node: &Node, regions: Regions| regions.finish(node, basis.clone(), numbering.clone());
        Ok(self.run(nodes, source, Arc::new(|_| {}), finish).await?.swap_remove(0))
    }

    async fn run(
        &self,
        nodes: Vec<Node>,
        source: SharedScan,
        progress: Progress,
        finish: impl Fn(&Node, Regions) -> Result<Contents> + Send + Sync + 'static,
    ) -> Result<Vec<Contents>> {
        let stop = CancellationToken::new();
        let _stop_when_dropped = stop.clone().drop_guard();
        let cube = Arc::new(Cube {
            regions: nodes.iter().map(|node| Regions::new(node, self)).collect::<Result<_>>()?,
            work: source.rows as f64 + nodes.iter().map(|node| 2.0 * node.rows).sum::<f64>(),
            nodes,
            pool: BufferPool::new(self.engine.clone(), self.store.scratch()),
            aggregator_bytes: self.engine.memory_limit() / 4,
            stop,
            progress,
            work_done: AtomicU64::new(0),
        });
        let SharedScan { streams, codings, .. } = source;
        on_each_stream(streams, |mut stream| {
            let cube = cube.clone();
            let codings = codings.clone();
            async move {
                let mut coder = Coder::new(codings)?;
                let mut aggregators = cube.aggregators(0)?;
                while let Some(batch) = stream.try_next().await? {
                    let batch = coder.code(&batch)?;
                    aggregators.iter_mut().try_for_each(|(_, aggregator)| aggregator.take(&batch))?;
                    cube.advance(batch.rows)?;
                }
                aggregators.iter_mut().try_for_each(|(_, aggregator)| aggregator.flush())
            }
        })
        .await?;
        drop(codings);
        tokio::task::spawn_blocking(move || {
            let last = cube.nodes.iter().map(|node| node.generation).max().unwrap_or(0);
            (0..=last + 1).try_for_each(|generation| cube.run_generation(generation))?;
            let cube = Arc::into_inner(cube).ok_or_else(|| Kind::Internal.error("a build's scan has not ended"))?;
            cube.nodes.par_iter().zip(cube.regions).map(|(node, regions)| finish(node, regions)).collect()
        })
        .await?
    }
}

fn plan(specs: &[BuildSpec], source: Values, source_rows: u64, context: &BuildContext) -> Result<Vec<Node>> {
    let at_most = |spec: &BuildSpec| {
        let own = context
            .attributes
            .iter()
            .zip(context.dictionaries)
            .filter(|(attribute, _)| spec.definition.attribute(attribute).is_some());
        own.map(|(_, dictionary)| dictionary.domain() as f64).product::<f64>().min(source_rows as f64)
    };
    let rows = specs.iter().map(|spec| spec.rows.unwrap_or_else(|| at_most(spec))).collect_vec();
    let lineages = lineages(specs, &rows, source_rows);
    let node = |view: usize| {
        let input = match lineages[view].parent {
            Some(parent) => (Values::Measures(&lineages[parent].measures), rows[parent]),
            None => (source, source_rows as f64),
        };
        Node::new(&specs[view], &lineages[view], rows[view], input, context)
    };
    (0..specs.len()).map(node).collect()
}

impl Cube {
    fn generation(&self, generation: Option<usize>) -> impl Iterator<Item = (usize, &Node)> {
        self.nodes.iter().enumerate().filter(move |(_, node)| Some(node.generation) == generation)
    }

    /// One worker's partial aggregators for the views of a generation, each with the view's parent.
    fn aggregators(&self, generation: usize) -> Result<Vec<(Option<usize>, PartialAggregator<'_>)>> {
        let nodes = self.generation(Some(generation)).map(|(_, node)| node).collect_vec();
        let allowance = self.aggregator_bytes / rayon::current_num_threads() / nodes.len().max(1);
        nodes.into_iter().map(|node| Ok((node.parent, PartialAggregator::new(node, &self.pool, allowance)?))).collect()
    }

    /// Aggregates the views of one generation, while those of the one before are written.
    fn run_generation(&self, generation: usize) -> Result<()> {
        let mut steps = Vec::new();
        for (number, node) in self.generation(Some(generation)) {
            let rows = |partition| node.inputs.rows(partition) + node.begun.rows(partition);
            steps.extend(
                (0..node.partitions()).map(|partition| (rows(partition), Step::Aggregate { node: number, partition })),
            );
        }
        for (node, _) in self.generation(generation.checked_sub(1)) {
            let regions = self.regions[node].sizes().into_iter().enumerate();
            steps.extend(regions.map(|(region, rows)| (rows, Step::Write { node, region })));
        }
        share_out(steps, |steps| {
            let mut children = self.aggregators(generation + 1)?;
            for step in steps {
                let rows = match *step {
                    Step::Aggregate { node, partition } => self.aggregate(node, partition, &mut children)?,
                    Step::Write { node, region } => self.regions[node].write(&self.nodes[node], region, &self.pool)?,
                };
                self.advance(rows)?;
            }
            children.iter_mut().try_for_each(|(_, aggregator)| aggregator.flush())
        })
    }

    /// Returns the number of groups.
    fn aggregate(
        &self,
        number: usize,
        partition: usize,
        children: &mut [(Option<usize>, PartialAggregator)],
    ) -> Result<usize> {
        let node = &self.nodes[number];
        let groups = node.aggregate(partition, &self.pool)?;
        let coded = node.coded(&groups);
        self.regions[number].gather(node, &groups, &coded, &self.pool)?;
        let input = node.handed_down(&groups, coded);
        let mut own = children.iter_mut().filter(|(parent, _)| *parent == Some(number));
        own.try_for_each(|(_, aggregator)| aggregator.take(&input))?;
        Ok(groups.num_rows())
    }

    fn advance(&self, rows: usize) -> Result<()> {
        let done = self.work_done.fetch_add(rows as u64, Ordering::Relaxed) + rows as u64;
        (self.progress)((done as f64 / self.work.max(1.0)).min(1.0));
        if self.stop.is_cancelled() { Err(Kind::Cancelled.error("the build was cancelled")) } else { Ok(()) }
    }
}
