//! From the bound workload to a list of views worth having.

use std::collections::BTreeMap;
use std::sync::Arc;

use advisor::{Cuboid, FactSample, IdSet, Strategy, Upkeep};
use base::error::{Error, Result};
use builder::{BuildSpec, Builder};
use datafusion::logical_expr::Expr;
use foldhash::HashMap;
use itertools::Itertools;
use rayon::prelude::*;
use router::{Requirements, Router};
use views::Definition;

use crate::changes::Changes;
use crate::decision::{CurvePoint, Step};
use crate::lattice::{Lattice, affordable_columns};
use crate::sample;
use crate::selector::{Fact, Group, Selector};
use crate::variants::{Steady, Variants};
use crate::workload_query::WorkloadQuery;

/// Building a view costs about this many queries on the base tables.
const BUILD_IN_QUERIES: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Goal {
    /// What is left of the limits beside the pinned views.
    pub budget_bytes: u64,
    pub max_views: usize,
    pub strategy: Strategy,
    /// Whether a view must also repay the cost of building it.
    pub counts_building: bool,
    pub wants_curve: bool,
}

pub struct Planned {
    pub spec: BuildSpec,
    /// Without what was added for queries that nobody has asked yet.
    pub lean: Arc<Definition>,
    pub rows: f64,
    pub bytes: f64,
    /// The queries that it serves best, and the mean rows that each should read.
    pub serves: Vec<(usize, f64)>,
    /// What it would spare the clicks on a board that have not been made yet.
    pub foreseen_saving: f64,
    pub build_cost: f64,
    pub step: Step,
}

pub struct Plan {
    /// In the order picked.
    pub views: Vec<Planned>,
    pub curve: Vec<CurvePoint>,
    /// What was left out, and why.
    pub warnings: Vec<String>,
}

pub struct Planner<'a> {
    /// It routes among the pinned views, which the plan must improve on.
    pub router: Router<'a>,
    pub builder: &'a Builder,
    pub changes: &'a Changes,
    pub goal: Goal,
}

/// Why no view can be planned for some queries, by their places in the workload.
type LeftOut = BTreeMap<usize, Error>;

impl Planner<'_> {
    /// Adds to `failing` each expression that raises an error on the sample.
    pub async fn plan(&self, asked: &[WorkloadQuery], failing: &mut Vec<Expr>) -> Result<Plan> {
        let mut left_out = LeftOut::new();
        'again: loop {
            let (lattices, groups) = self.group(asked, failing, &mut left_out);
            let mut facts = Vec::new();
            let mut samples = Vec::new();
            for mut lattice in lattices {
                let schema = lattice.tree.schema(self.router.tables)?;
                let loses_rows = lattice.tree.table_keys().any(|table| self.changes.loses_rows(table));
                lattice.add_neighbours(&schema, self.router.tables, failing, loses_rows);
                let of_fact = groups.iter().filter(|group| group.needs.fact == lattice.fact).collect_vec();
                let rows = match sample::draw(&lattice, self.router.tables, self.router.engine).await {
                    Err(error) if error.kind.is_about_the_query() => {
                        let all =
                            Definition::new(&lattice.tree, lattice.attributes.clone(), Vec::new(), self.router.tables);
                        let known = failing.len();
                        if let Ok(all) = all {
                            let culprits = self.builder.failing_inputs(&all, self.router.tables).await;
                            failing.extend(
                                culprits.into_iter().filter(|culprit| !failing.contains(culprit)).collect_vec(),
                            );
                        }
                        if failing.len() == known {
                            let blamed = self.to_blame(&lattice, &of_fact).await;
                            left_out.extend(
                                blamed.iter().flat_map(|group| &group.members).map(|&query| (query, error.clone())),
                            );
                        }
                        continue 'again;
                    }
                    rows => rows?,
                };
                let of_fact = of_fact.iter().flat_map(|group| &group.members);
                let build_cost =
                    BUILD_IN_QUERIES * of_fact.map(|&member| asked[member].cost(None)).fold(f64::INFINITY, f64::min);
                let sizes = lattice.measure_sizes(&schema, self.router.tables);
                let upkeep = self.upkeep(&lattice, build_cost);
                let sample =
                    FactSample::new(rows, sizes, (0..lattice.asked_attributes).collect(), self.goal.strategy, upkeep);
                let affordable_columns = affordable_columns(self.router.tables[&lattice.tree.fact].rows);
                let drill_downs = lattice.drill_downs(&sample).into_iter().take(affordable_columns).collect();
                facts.push(Fact { drill_downs, lattice, schema, build_cost, affordable_columns });
                samples.push(sample);
            }
            let selector = Selector {
                facts,
                samples,
                groups,
                asked: asked.to_vec(),
                goal: self.goal,
                tables: self.router.tables.clone(),
            };
            let mut plan = tokio::task::spawn_blocking(move || selector.choose()).await?;
            let warning = |(query, error): (&usize, &Error)| {
                let fact = asked[*query].star().map_or("", |star| &star.tree.fact);
                format!("a query on {fact} was left out of tuning: {error}")
            };
            plan.warnings.extend(left_out.iter().map(warning).unique());
            return Ok(plan);
        }
    }

    /// The queries whose own attributes cannot be sampled. If each can, it is all of them.
    async fn to_blame<'g>(&self, lattice: &Lattice, groups: &[&'g Group]) -> Vec<&'g Group> {
        let mut blamed = Vec::new();
        for &group in groups {
            if sample::draw(&lattice.only(&group.needs), self.router.tables, self.router.engine).await.is_err() {
                blamed.push(group);
            }
        }
        if blamed.is_empty() { groups.to_vec() } else { blamed }
    }

    /// For each query that some view could serve, the variants of that view.
    fn variants(&self, asked: &[WorkloadQuery], failing: &[Expr]) -> Vec<Option<Variants<Requirements>>> {
        let stars =
            asked.iter().filter_map(|query| Some(((query.entry, query.site), &**query.star()?))).into_group_map();
        let steady: HashMap<_, Steady> = stars.into_iter().map(|(site, stars)| (site, Steady::among(&stars))).collect();
        let of_query = |query: &WorkloadQuery| {
            Variants::of(query.star()?, &steady[&(query.entry, query.site)], failing, self.router).ok()
        };
        tokio::task::block_in_place(|| asked.par_iter().map(of_query).collect())
    }

    fn group(&self, asked: &[WorkloadQuery], failing: &[Expr], left_out: &mut LeftOut) -> (Vec<Lattice>, Vec<Group>) {
        let mut lattices = Vec::<Lattice>::new();
        let mut members = BTreeMap::<(Variants<Cuboid>, Variants<IdSet>), Vec<usize>>::new();
        for (index, (query, variants)) in asked.iter().zip(self.variants(asked, failing)).enumerate() {
            let Some((star, variants)) = query.star().zip(variants) else { continue };
            let Requirements { attributes, measures } = variants.general().clone();
            let own = || Definition::new(&star.tree, attributes, measures, self.router.tables).err();
            if let Some(error) = left_out.remove(&index).or_else(own) {
                left_out.insert(index, error);
                continue;
            }
            let fact = lattices.iter().position(|lattice| lattice.tree.fact == star.tree.fact).unwrap_or_else(|| {
                lattices.push(Lattice::new(lattices.len(), &star.tree.fact));
                lattices.len() - 1
            });
            let lattice = &mut lattices[fact];
            let cuboids = variants.map(|needs| lattice.add(&star.tree, needs));
            let groupings =
                variants.map(|needs| needs.grouped(star).filter_map(|own| lattice.number_of(own)).collect());
            members.entry((cuboids, groupings)).or_default().push(index);
        }
        let group = |((variants, groupings), members): ((Variants<Cuboid>, _), Vec<usize>)| {
            let (mut weight, mut cost, mut rows) = (0.0, 0.0, 0.0);
            for query in members.iter().map(|&member| &asked[member]) {
                let pinned = query.star().and_then(|star| self.router.rows_on_best_view(star, &query.filter));
                weight += query.weight;
                cost += query.weight * query.cost(pinned);
                rows += query.weight * pinned.unwrap_or(query.routed.route.base_rows) as f64;
            }
            Group {
                needs: variants.general().clone(),
                last_resort: None,
                variants,
                groupings,
                members,
                cost: cost / weight,
                rows: rows / weight,
            }
        };
        (lattices, members.into_iter().map(group).collect())
    }

    fn upkeep(&self, lattice: &Lattice, build_cost: f64) -> Upkeep {
        let builds = self.changes.builds_caused(&lattice.tree.fact) + f64::from(self.goal.counts_building);
        let of_dimension = |join: &views::Join| {
            let reads_it =
                |attribute: &usize| lattice.tree.reaching([&lattice.attributes[*attribute]]).join(&join.role).is_some();
            let cost = Some(build_cost * self.changes.builds_caused(&join.table)).filter(|cost| *cost > 0.0)?;
            Some(((0..lattice.attributes.len()).filter(reads_it).collect::<IdSet>(), cost))
        };
        Upkeep {
            always: build_cost * builds,
            with_any_of: lattice.tree.joins.iter().filter_map(of_dimension).collect(),
        }
    }
}
