//! From the bound workload to a list of views worth having.

use std::collections::BTreeMap;
use std::sync::Arc;

use advisor::{
    Cuboid, Demand, Estimator, FactSample, Filter, IdSet, Limits, Predicate, Selection, Strategy, Upkeep, ValueSet,
};
use base::error::{Error, Result};
use builder::{BuildSpec, Builder};
use datafusion::common::DFSchema;
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use router::{PredicateAnalyzer, Requirements, Router};
use sql::Tables;
use views::{Definition, QueryFilter};

use crate::changes::Changes;
use crate::decision::{CurvePoint, Rival, Step};
use crate::lattice::{Lattice, affordable_columns};
use crate::sample;
use crate::workload_query::WorkloadQuery;

/// Building a view costs about this many queries on the base tables.
const BUILD_IN_QUERIES: f64 = 2.0;
/// The budgets of a what-if curve, as multiples of the one asked for.
const CURVE: [f64; 9] = [0.0, 1.0 / 1024.0, 1.0 / 256.0, 1.0 / 64.0, 1.0 / 16.0, 0.25, 0.5, 1.0, 2.0];
/// A filter with unknown parameters is given this many sets of values from the data.
const STAND_IN_LITERALS: usize = 4;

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

/// Queries with the same needs and the same cost without a new view.
struct Group {
    needs: Cuboid,
    members: Vec<usize>,
    /// The mean cost, and the mean rows, of a member today without unpinned views.
    cost: f64,
    rows: f64,
}

struct Fact {
    lattice: Lattice,
    schema: DFSchema,
    drill_downs: Vec<usize>,
    build_cost: f64,
    affordable_columns: usize,
}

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
                lattice.add_neighbours(&schema, failing);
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
                let sizes = lattice.measure_sizes(&schema);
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

    fn group(&self, asked: &[WorkloadQuery], failing: &[Expr], left_out: &mut LeftOut) -> (Vec<Lattice>, Vec<Group>) {
        let Router { engine, tables, now, .. } = self.router;
        let mut lattices = Vec::<Lattice>::new();
        let mut members = BTreeMap::<Cuboid, Vec<usize>>::new();
        for (index, star) in asked.iter().enumerate().filter_map(|(index, query)| Some((index, query.star()?))) {
            let Ok(needs) = Requirements::of(star, PredicateAnalyzer::of(star, engine, now), tables, failing) else {
                continue;
            };
            let own = || Definition::new(&star.tree, needs.attributes.clone(), needs.measures.clone(), tables).err();
            if let Some(error) = left_out.remove(&index).or_else(own) {
                left_out.insert(index, error);
                continue;
            }
            let fact = lattices.iter().position(|lattice| lattice.tree.fact == star.tree.fact).unwrap_or_else(|| {
                lattices.push(Lattice::new(lattices.len(), &star.tree.fact));
                lattices.len() - 1
            });
            members.entry(lattices[fact].add(&star.tree, &needs)).or_default().push(index);
        }
        let group = |(needs, members): (Cuboid, Vec<usize>)| {
            let (mut weight, mut cost, mut rows) = (0.0, 0.0, 0.0);
            for query in members.iter().map(|&member| &asked[member]) {
                let pinned = query.star().and_then(|star| self.router.rows_on_best_view(star, &query.filter));
                weight += query.weight;
                cost += query.weight * query.cost(pinned);
                rows += query.weight * pinned.unwrap_or(query.routed.route.base_rows) as f64;
            }
            Group { needs, members, cost: cost / weight, rows: rows / weight }
        };
        (lattices, members.into_iter().map(group).collect())
    }

    fn upkeep(&self, lattice: &Lattice, build_cost: f64) -> Upkeep {
        let builds = self.changes.builds_caused(&lattice.tree.fact, true) + f64::from(self.goal.counts_building);
        let of_dimension = |join: &views::Join| {
            let reads_it =
                |attribute: &usize| lattice.tree.reaching([&lattice.attributes[*attribute]]).join(&join.role).is_some();
            let cost = Some(build_cost * self.changes.builds_caused(&join.table, false)).filter(|cost| *cost > 0.0)?;
            Some(((0..lattice.attributes.len()).filter(reads_it).collect::<IdSet>(), cost))
        };
        Upkeep {
            always: build_cost * builds,
            with_any_of: lattice.tree.joins.iter().filter_map(of_dimension).collect(),
        }
    }
}

/// The part of planning that only computes.
struct Selector {
    facts: Vec<Fact>,
    samples: Vec<FactSample>,
    groups: Vec<Group>,
    asked: Vec<WorkloadQuery>,
    goal: Goal,
    tables: Tables,
}

impl Selector {
    fn choose(self) -> Plan {
        let filters: Vec<Vec<(QueryFilter, f64)>> = self.groups.iter().map(|group| self.filters(group)).collect();
        let mut demands =
            self.groups.iter().zip(&filters).map(|(group, filters)| self.demand(group, filters)).collect_vec();
        for Fact { lattice, drill_downs, .. } in &self.facts {
            let rows = self.tables[&lattice.tree.fact].rows as f64;
            demands.extend(advisor::unseen_demands(lattice.fact, rows, &demands, drill_downs, &self.samples));
        }
        let candidates = advisor::Candidates::new(&demands, &self.samples);
        let select = |bytes: f64| candidates.select(&self.samples, Limits { bytes, views: self.goal.max_views });
        let budget = self.goal.budget_bytes as f64;
        let Selection { picks: lean, served } = select(budget);
        let mut picks = lean.clone();
        let neighbours = |view: &Cuboid| {
            let Fact { lattice, drill_downs, affordable_columns, .. } = &self.facts[view.fact];
            lattice.neighbours(view, drill_downs).into_iter().take(*affordable_columns).collect()
        };
        advisor::widen(&mut picks, budget, neighbours, &self.samples);

        let mut views = Vec::new();
        let mut warnings = Vec::new();
        for (place, (pick, lean)) in picks.iter().zip(&lean).enumerate() {
            let Fact { lattice, build_cost, .. } = &self.facts[pick.view.fact];
            let define = |view: &Cuboid| lattice.definition(view, &self.tables);
            let (widened, unwidened) = match define(&lean.view) {
                Ok(unwidened) => (define(&pick.view).unwrap_or_else(|_| unwidened.clone()), unwidened),
                Err(error) => {
                    warnings.push(format!("the view of ({}) was left out: {error}", self.names(&lean.view).join(", ")));
                    continue;
                }
            };
            let own = served
                .iter()
                .enumerate()
                .filter_map(|(demand, served)| Some((demand, served.filter(|(by, _)| *by == place)?.1)));
            let (own, stand_ins): (Vec<_>, Vec<_>) = own.partition(|(demand, _)| *demand < self.groups.len());
            // A view for unseen queries is cut for all the queries that they will resemble.
            let cut_for = (0..self.groups.len()).filter(|&group| {
                if stand_ins.is_empty() {
                    own.iter().any(|(demand, _)| *demand == group)
                } else {
                    pick.view.covers(&self.groups[group].needs)
                }
            });
            let cut_for =
                cut_for.flat_map(|group| &filters[group]).map(|(query_filter, weight)| (query_filter, *weight));
            let rival = |(view, benefit): &(Cuboid, f64)| Rival { attributes: self.names(view), benefit: *benefit };
            let rows = self.samples.rows(&pick.view);
            views.push(Planned {
                spec: BuildSpec { rows: Some(rows), ..BuildSpec::new(widened, self.goal.strategy, cut_for) },
                lean: unwidened,
                rows,
                bytes: pick.bytes,
                serves: own
                    .iter()
                    .flat_map(|&(group, rows)| self.groups[group].members.iter().map(move |&member| (member, rows)))
                    .collect(),
                build_cost: *build_cost,
                step: Step {
                    view: None,
                    attributes: self.names(&lean.view),
                    benefit: pick.benefit,
                    bytes: lean.bytes as u64,
                    runners_up: pick.runners_up.iter().map(rival).collect(),
                },
            });
        }
        let point = |multiple: &f64| self.point((budget * multiple) as u64, &select(budget * multiple));
        Plan { views, curve: CURVE.iter().filter(|_| self.goal.wants_curve).map(point).collect(), warnings }
    }

    fn names(&self, view: &Cuboid) -> Vec<String> {
        self.facts[view.fact].lattice.attribute_names(view, &self.facts[view.fact].schema)
    }

    /// The members' filters, with values from the data in place of unknown parameters.
    fn filters(&self, group: &Group) -> Vec<(QueryFilter, f64)> {
        let lattice = &self.facts[group.needs.fact].lattice;
        let sample = &self.samples[group.needs.fact];
        let mut filters = Vec::new();
        for query in group.members.iter().map(|&member| &self.asked[member]) {
            let open = query.star().map(|star| PredicateAnalyzer::open_tests(&star.filters)).unwrap_or_default();
            let variants = if open.is_empty() { 1 } else { STAND_IN_LITERALS };
            for share in (0..variants).map(|variant| (variant as f64 + 0.5) / variants as f64) {
                let mut query_filter = query.filter.clone();
                for (column, is_range) in &open {
                    let value = |share: f64| {
                        lattice.number_of(column).and_then(|attribute| sample.value_at(attribute, share)).cloned()
                    };
                    let Some((one, other)) = value(share).zip(value(if *is_range { share / 2.0 } else { share }))
                    else {
                        continue;
                    };
                    let test = Predicate::In(
                        query_filter.subjects.len(),
                        ValueSet::between(one.clone().min(other.clone()), one.max(other)),
                    );
                    query_filter.subjects.push((*column).clone());
                    query_filter.predicate = Predicate::all([query_filter.predicate, test]);
                }
                filters.push((query_filter, query.weight / variants as f64));
            }
        }
        filters
    }

    fn demand(&self, group: &Group, filters: &[(QueryFilter, f64)]) -> Demand {
        let lattice = &self.facts[group.needs.fact].lattice;
        let filter = |(query_filter, frequency): &(QueryFilter, f64)| {
            let number = |subject: usize| {
                lattice
                    .number_of(&query_filter.subjects[subject])
                    .filter(|&number| group.needs.attributes.contains(number))
            };
            Filter { predicate: query_filter.predicate.renumbered(&number), frequency: *frequency }
        };
        Demand { needs: group.needs.clone(), filters: filters.iter().map(filter).collect(), base_cost: group.cost }
    }

    fn point(&self, budget_bytes: u64, selection: &Selection) -> CurvePoint {
        let mut rows = self.asked.iter().map(|query| query.routed.route.base_rows as f64).collect_vec();
        for (group, served) in self.groups.iter().zip(&selection.served) {
            group.members.iter().for_each(|&member| rows[member] = served.map_or(group.rows, |(_, rows)| rows));
        }
        CurvePoint {
            budget_bytes,
            views: selection.picks.len(),
            predicted_rows: super::decision::mean_rows(&self.asked, &rows),
        }
    }
}
