//! Builds several views of one fact table at once, after Muto and Kitsuregawa's parallel PipeHash.
//!
//! The views without a parent share one scan, and each other view is computed from its smallest
//! parent. A view's input is divided by the hash of its keys, and the partitions are aggregated
//! one to a core, a generation of views at a time. What must wait and does not fit goes to disk.

mod groups;
mod intake;
mod keys;
mod lineage;
mod node;
mod regions;
mod shelf;
mod source;
mod workers;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use base::error::{Kind, Result};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, ident};
use futures::TryStreamExt;
use itertools::Itertools;
use rayon::prelude::*;
use sql::{Tables, on_each_stream};
use storage::DataFile;
use tokio_util::sync::CancellationToken;
use views::{Contents, JoinTree, PieceScan, ROW_COUNT, attribute_column, measure_column};

use self::intake::Intake;
use self::lineage::lineages;
use self::node::{Node, Setting, Values};
use self::regions::Regions;
use self::shelf::Room;
use self::source::{Coder, Source};
use self::workers::{Assignment, share_out};
use crate::builder::{Builder, Progress, Recipe};

/// A slower method in place of the usual one, for `benches/run build` to compare with.
static BASELINE: LazyLock<String> = LazyLock::new(|| std::env::var("TESSERA_BUILD_BASELINE").unwrap_or_default());

pub(crate) fn shares_scans() -> bool {
    *BASELINE != "separate"
}

fn assignment() -> Assignment {
    if *BASELINE == "static" { Assignment::Static } else { Assignment::Dynamic }
}

struct Cube {
    nodes: Vec<Node>,
    /// By node.
    regions: Vec<Regions>,
    room: Room,
    /// The bytes that the intakes of all workers may hold together.
    intake_bytes: usize,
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
        recipes: &[Recipe],
        tables: &Tables,
        progress: Progress,
    ) -> Result<Vec<Contents>> {
        let definitions = || recipes.iter().map(|recipe| &recipe.definition);
        let mut tree = JoinTree { fact: recipes[0].definition.tree.fact.clone(), joins: Vec::new() };
        definitions().flat_map(|view| &view.tree.joins).for_each(|join| tree.add(join.clone()));
        let attributes = definitions().flat_map(|view| view.attributes.clone()).unique().collect_vec();
        let arguments = definitions().flat_map(|view| &view.measures).map(|measure| measure.argument.clone());
        let arguments = arguments.unique().collect_vec();

        let source = Source::of_star(&tree, &attributes, &arguments, tables, &self.engine).await?;
        let setting = Setting {
            tree: &tree,
            attributes: &attributes,
            dictionaries: &source.dictionaries,
            tables,
            engine: &self.engine,
        };
        let nodes = plan(recipes, Values::Arguments(&arguments, &source.value_types), source.rows, &setting)?;
        let (builder, tables) = (self.clone(), tables.clone());
        self.run(nodes, source, progress, move |node, regions| {
            let numbering = builder.write_numbering(&node.numbering, 0)?.into_iter().collect();
            regions.finish(node, node.recipe.definition.tree.versions(&tables).unwrap_or_default(), numbering)
        })
        .await
    }

    /// Cuts a view for other filters, without reading the base tables.
    pub async fn recut(&self, recipe: &Recipe, contents: &Arc<Contents>, tables: &Tables) -> Result<Contents> {
        let pieces = contents.pieces_of(&Vec::from_iter(0..contents.fragment_count()));
        let stored = PieceScan::all_columns(contents, &recipe.definition.schema, &self.cache, pieces).plan()?;
        self.cut_groups(
            recipe,
            (stored, contents.rows()),
            tables,
            contents.versions.clone(),
            contents.numbering.clone(),
        )
        .await
    }

    /// Takes a plan that yields rows of the view, and their number.
    pub(crate) async fn cut_groups(
        &self,
        recipe: &Recipe,
        (stored, rows): (LogicalPlanBuilder, u64),
        tables: &Tables,
        versions: Vec<u64>,
        numbering: Vec<Arc<DataFile>>,
    ) -> Result<Contents> {
        let view = &recipe.definition;
        let attributes = (0..view.attributes.len()).map(attribute_column).collect_vec();
        let measures: Vec<Expr> =
            std::iter::once(ident(ROW_COUNT)).chain((0..view.measures.len()).map(measure_column)).collect();

        let source = Source::of_plan(stored, &attributes, &measures, rows, &self.engine).await?;
        let setting = Setting {
            tree: &view.tree,
            attributes: &view.attributes,
            dictionaries: &source.dictionaries,
            tables,
            engine: &self.engine,
        };
        let recipe = Recipe { rows: Some(rows as f64), ..recipe.clone() };
        let nodes = plan(&[recipe], Values::Measures(&view.measures), rows, &setting)?;
        let finish = move |node: &Node, regions: Regions| regions.finish(node, versions.clone(), numbering.clone());
        Ok(self.run(nodes, source, Arc::new(|_| {}), finish).await?.swap_remove(0))
    }

    async fn run(
        &self,
        nodes: Vec<Node>,
        source: Source,
        progress: Progress,
        finish: impl Fn(&Node, Regions) -> Result<Contents> + Send + Sync + 'static,
    ) -> Result<Vec<Contents>> {
        let stop = CancellationToken::new();
        let _stop_when_dropped = stop.clone().drop_guard();
        let cube = Arc::new(Cube {
            regions: nodes.iter().map(|node| Regions::new(node, self)).collect::<Result<_>>()?,
            work: source.rows as f64 + nodes.iter().map(|node| 2.0 * node.rows).sum::<f64>(),
            nodes,
            room: Room::new(self.engine.clone(), self.store.scratch()),
            intake_bytes: self.engine.memory_limit() / 4,
            stop,
            progress,
            work_done: AtomicU64::new(0),
        });
        let Source { streams, codings, .. } = source;
        on_each_stream(streams, |mut stream| {
            let (cube, codings) = (cube.clone(), codings.clone());
            async move {
                let (mut coder, mut intakes) = (Coder::new(codings)?, cube.intakes(0)?);
                while let Some(batch) = stream.try_next().await? {
                    let batch = coder.code(&batch)?;
                    intakes.iter_mut().try_for_each(|(_, intake)| intake.take(&batch))?;
                    cube.advance(batch.rows)?;
                }
                intakes.iter_mut().try_for_each(|(_, intake)| intake.shelve())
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

fn plan(recipes: &[Recipe], source: Values, source_rows: u64, setting: &Setting) -> Result<Vec<Node>> {
    let at_most = |recipe: &Recipe| {
        let own = setting
            .attributes
            .iter()
            .zip(setting.dictionaries)
            .filter(|(attribute, _)| recipe.definition.attribute(attribute).is_some());
        own.map(|(_, dictionary)| dictionary.domain() as f64).product::<f64>().min(source_rows as f64)
    };
    let rows = recipes.iter().map(|recipe| recipe.rows.unwrap_or_else(|| at_most(recipe))).collect_vec();
    let lineages = lineages(recipes, &rows, source_rows);
    let node = |view: usize| {
        let input = match lineages[view].parent {
            Some(parent) => (Values::Measures(&lineages[parent].measures), rows[parent]),
            None => (source, source_rows as f64),
        };
        Node::new(&recipes[view], &lineages[view], rows[view], input, setting)
    };
    (0..recipes.len()).map(node).collect()
}

impl Cube {
    fn generation(&self, generation: Option<usize>) -> impl Iterator<Item = (usize, &Node)> {
        self.nodes.iter().enumerate().filter(move |(_, node)| Some(node.generation) == generation)
    }

    /// One worker's intakes for the views of a generation, each with the view's parent.
    fn intakes(&self, generation: usize) -> Result<Vec<(Option<usize>, Intake<'_>)>> {
        let nodes = self.generation(Some(generation)).map(|(_, node)| node).collect_vec();
        let allowance = self.intake_bytes / rayon::current_num_threads() / nodes.len().max(1);
        nodes.into_iter().map(|node| Ok((node.parent, Intake::new(node, &self.room, allowance)?))).collect()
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
        share_out(steps, assignment(), |steps| {
            let mut children = self.intakes(generation + 1)?;
            for step in steps {
                let rows = match *step {
                    Step::Aggregate { node, partition } => self.aggregate(node, partition, &mut children)?,
                    Step::Write { node, region } => self.regions[node].write(&self.nodes[node], region, &self.room)?,
                };
                self.advance(rows)?;
            }
            children.iter_mut().try_for_each(|(_, intake)| intake.shelve())
        })
    }

    /// Returns the number of groups.
    fn aggregate(&self, number: usize, partition: usize, children: &mut [(Option<usize>, Intake)]) -> Result<usize> {
        let node = &self.nodes[number];
        let groups = node.aggregate(partition, &self.room)?;
        let coded = node.coded(&groups);
        self.regions[number].gather(node, &groups, &coded, &self.room)?;
        let input = node.handed_down(&groups, coded);
        let mut own = children.iter_mut().filter(|(parent, _)| *parent == Some(number));
        own.try_for_each(|(_, intake)| intake.take(&input))?;
        Ok(groups.num_rows())
    }

    fn advance(&self, rows: usize) -> Result<()> {
        let done = self.work_done.fetch_add(rows as u64, Ordering::Relaxed) + rows as u64;
        (self.progress)((done as f64 / self.work.max(1.0)).min(1.0));
        if self.stop.is_cancelled() { Err(Kind::Cancelled.error("the build was cancelled")) } else { Ok(()) }
    }
}
