//! The part of planning that only computes: from the workload's needs and the tables' samples to the views.

use advisor::{Board, Cuboid, Demand, Estimator, FactSample, Filter, IdSet, Limits, Predicate, Selection, ValueSet};
use builder::BuildSpec;
use datafusion::common::DFSchema;
use itertools::Itertools;
use rayon::prelude::*;
use router::PredicateAnalyzer;
use sql::Tables;
use views::{Function, QueryFilter};

use crate::boards::{Chart, on_a_board};
use crate::decision::{CurvePoint, Rival, Step};
use crate::lattice::Lattice;
use crate::plan::{Goal, Plan, Planned};
use crate::variants::{Variant, Variants};
use crate::workload_query::WorkloadQuery;

/// The budgets of a what-if curve, as multiples of the one asked for.
const CURVE: [f64; 9] = [0.0, 1.0 / 1024.0, 1.0 / 256.0, 1.0 / 64.0, 1.0 / 16.0, 0.25, 0.5, 1.0, 2.0];
/// A filter with unknown parameters is given this many sets of values from the data.
const STAND_IN_LITERALS: usize = 4;
/// A larger view whose rows are some query's very groups takes on no attribute, which would make that query group them again.
const QUICK_TO_GROUP: f64 = 20_000.0;

/// Queries with the same needs and the same cost without a new view.
pub(crate) struct Group {
    /// The variant that is asked for.
    pub needs: Cuboid,
    /// A smaller one, for its present literals alone.
    pub last_resort: Option<Cuboid>,
    pub variants: Variants<Cuboid>,
    /// For each variant, the attributes that have one value in each row of a result.
    pub groupings: Variants<IdSet>,
    pub members: Vec<usize>,
    /// The mean cost, and the mean rows, of a member today without unpinned views.
    pub cost: f64,
    pub rows: f64,
}

pub(crate) struct Fact {
    pub lattice: Lattice,
    pub schema: DFSchema,
    pub drill_downs: Vec<usize>,
    pub build_cost: f64,
    pub affordable_columns: usize,
}

pub(crate) struct Selector {
    pub facts: Vec<Fact>,
    pub samples: Vec<FactSample>,
    pub groups: Vec<Group>,
    pub asked: Vec<WorkloadQuery>,
    pub goal: Goal,
    pub tables: Tables,
}

impl Selector {
    pub fn choose(mut self) -> Plan {
        let filters: Vec<Vec<(QueryFilter, f64)>> = self.groups.iter().map(|group| self.filters(group)).collect();
        let boards = |Fact { lattice, .. }: &Fact| self.saved_boards(lattice).into_iter().chain(self.board(lattice));
        let boards = self.facts.iter().flat_map(boards).collect_vec();
        self.choose_variants(&filters, &boards);
        let demand = |(group, filters): (&Group, &Vec<_>)| self.demand(group, &group.needs, filters);
        let mut demands: Vec<Demand> = self.groups.par_iter().zip(&filters).map(demand).collect();
        let clicks = boards.iter().flat_map(|board| advisor::crossfilter_demands(board, &self.samples));
        let clicks = clicks.collect_vec();
        let unseen = |Fact { lattice, drill_downs, .. }: &Fact| {
            advisor::unseen_demands(lattice.fact, self.fact_rows(lattice.fact), &demands, drill_downs, &self.samples)
        };
        let unseen: Vec<Demand> = self.facts.par_iter().flat_map_iter(unseen).collect();
        let foreseen = demands.len()..demands.len() + clicks.len();
        demands.extend(clicks.into_iter().chain(unseen));
        let candidates = advisor::Candidates::new(&demands, &self.samples);
        let select = |bytes: f64| {
            let first = candidates.select(&self.samples, Limits { bytes, views: self.goal.max_views });
            self.with_last_resorts(first, bytes, &filters)
        };
        let budget = self.goal.budget_bytes as f64;
        let Selection { picks: mut lean, mut served } = select(budget);
        let mut picks = lean.clone();
        let neighbours = |view: &Cuboid| {
            let Fact { lattice, drill_downs, affordable_columns, schema, .. } = &self.facts[view.fact];
            let is_as_fine =
                |group: &Group| view.covers(&group.needs) && self.samples[view.fact].is_as_fine(view, &group.needs);
            let stays = self.samples.rows(view) > QUICK_TO_GROUP && self.groups.iter().any(is_as_fine);
            let additions = lattice.neighbours(view, drill_downs, schema).into_iter();
            // What only a variant for fixed literals has would serve no new query.
            let is_general = |attribute: usize| {
                let has_it = |own: &Cuboid| own.fact == view.fact && own.attributes.contains(attribute);
                attribute >= lattice.asked_attributes || self.groups.iter().any(|own| has_it(own.variants.general()))
            };
            additions
                .filter(|own| own.attributes.iter().all(|one| !stays && is_general(one)))
                .take(*affordable_columns)
                .collect()
        };
        advisor::widen(&mut picks, budget, neighbours, &self.samples);

        // Two picks may have been widened into one view, which then does the work of both.
        let first_alike = |place: usize| picks.iter().position(|own| own.view == picks[place].view).unwrap_or(place);
        served.iter_mut().flatten().for_each(|(by, _)| *by = first_alike(*by));
        for place in 0..picks.len() {
            lean[first_alike(place)].view = lean[first_alike(place)].view.union(&lean[place].view);
        }

        let mut views = Vec::new();
        let mut warnings = Vec::new();
        for (place, (pick, lean)) in picks.iter().zip(&lean).enumerate().filter(|own| first_alike(own.0) == own.0) {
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
            let rival = |(view, benefit): &(Cuboid, f64)| Rival {
                attributes: self.names(view),
                attribute_ids: self.ids(view),
                benefit: *benefit,
            };
            let rows = self.samples.rows(&pick.view);
            let mut spec = BuildSpec { rows: Some(rows), ..BuildSpec::new(widened, self.goal.strategy, cut_for) };
            let clicks =
                stand_ins.iter().filter(|(demand, _)| foreseen.contains(demand)).map(|own| (&demands[own.0], own.1));
            for Filter { predicate, frequency } in clicks.clone().flat_map(|(demand, _)| &demand.filters) {
                let predicate = predicate.renumbered(&|own| spec.definition.attribute(&lattice.attributes[own]));
                spec.filters.push(Filter { predicate, frequency: *frequency });
            }
            views.push(Planned {
                spec,
                foreseen_saving: clicks.map(|(demand, rows)| demand.frequency() * (demand.base_cost - rows)).sum(),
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
                    attribute_ids: self.ids(&lean.view),
                    benefit: pick.benefit,
                    bytes: lean.bytes as u64,
                    runners_up: pick.runners_up.iter().map(rival).collect(),
                },
            });
        }
        let point = |multiple: &f64| self.point((budget * multiple) as u64, &select(budget * multiple));
        Plan { views, curve: CURVE.iter().filter(|_| self.goal.wants_curve).map(point).collect(), warnings }
    }

    fn fact_rows(&self, fact: usize) -> f64 {
        self.tables[&self.facts[fact].lattice.tree.fact].rows as f64
    }

    /// The groups that are on a board keep their general views, since their literals are clicks.
    fn choose_variants(&mut self, filters: &[Vec<(QueryFilter, f64)>], boards: &[Board]) {
        let choose = |(place, group): (usize, &Group)| {
            let demand = |needs: &Cuboid| self.demand(group, needs, &filters[place]);
            match boards.iter().any(|board| board.needs.covers(group.variants.general())) {
                true => (Variant::default(), None),
                false => group.variants.choose(self.fact_rows(group.needs.fact), &self.samples, demand),
            }
        };
        let chosen: Vec<_> = self.groups.par_iter().enumerate().map(choose).collect();
        for (group, (variant, last_resort)) in self.groups.iter_mut().zip(chosen) {
            group.needs = group.variants[variant].clone();
            group.last_resort = last_resort.map(|own| group.variants[own].clone());
            let groupings = last_resort.into_iter().chain([variant]);
            let groupings = groupings.map(|own| (group.variants[own].clone(), group.groupings[own].clone()));
            self.samples[group.needs.fact].groupings.extend(groupings);
        }
    }

    /// Gives what is left of the budget to the last resorts of the groups that have no view.
    fn with_last_resorts(&self, first: Selection, budget: f64, filters: &[Vec<(QueryFilter, f64)>]) -> Selection {
        let Selection { mut picks, mut served } = first;
        let unserved = self.groups.iter().enumerate().filter(|(place, _)| served[*place].is_none());
        let (places, demands): (Vec<usize>, Vec<Demand>) = unserved
            .filter_map(|(place, group)| {
                Some((place, self.demand(group, group.last_resort.as_ref()?, &filters[place])))
            })
            .unzip();
        let bytes = budget - picks.iter().map(|pick| pick.bytes).sum::<f64>();
        let more = advisor::select(&demands, &self.samples, Limits { bytes, views: self.goal.max_views - picks.len() });
        for (place, own) in places.into_iter().zip(more.served) {
            served[place] = own.map(|(pick, rows)| (picks.len() + pick, rows));
        }
        picks.extend(more.picks);
        Selection { picks, served }
    }

    fn queries_on(&self, lattice: &Lattice) -> impl Iterator<Item = (&Group, &WorkloadQuery)> {
        let fact = lattice.fact;
        let groups = self.groups.iter().filter(move |group| group.needs.fact == fact);
        groups.flat_map(move |group| group.members.iter().map(move |member| (group, &self.asked[*member])))
    }

    /// What the charts of this fact table that filter each other have asked for, if any do that no saved board has.
    fn board(&self, lattice: &Lattice) -> Option<Board> {
        let saved = self.saved_boards(lattice);
        let is_new = |group: &Group| !saved.iter().any(|board| board.needs.covers(group.variants.general()));
        let charts = self.queries_on(lattice).filter(|(group, _)| is_new(group)).filter_map(|(group, query)| {
            Some((Chart { star: query.star()?, entry: query.entry, needs: group.variants.general() }, query))
        });
        let (charts, queries): (Vec<Chart>, Vec<&WorkloadQuery>) = charts.unzip();
        let places = on_a_board(&charts);
        let needs = places.iter().map(|place| charts[*place].needs.clone()).reduce(|all, own| all.union(&own))?;
        let fixed = needs.attributes.iter().filter(|own| lattice.tree.is_matched_flag(&lattice.attributes[*own]));
        Some(self.board_of(fixed.collect(), needs, &places.iter().map(|place| queries[*place]).collect_vec()))
    }

    /// Any tile's groups may filter all the others. Tiles that need more than those and small measures, as for a
    /// distinct count or a median, get views of their own, so that those of the rest stay small.
    fn saved_boards(&self, lattice: &Lattice) -> Vec<Board> {
        let tiles = self.queries_on(lattice).filter_map(|(group, query)| Some((query.board.as_ref()?, (group, query))));
        let mut boards = Vec::new();
        for (_, tiles) in tiles.into_group_map().into_iter().sorted_by_key(|(name, _)| *name) {
            let clicked = tiles.iter().fold(IdSet::default(), |all, (group, _)| all.union(group.groupings.general()));
            let extras = |(group, _): &(&Group, _)| -> (IdSet, IdSet) {
                let Cuboid { attributes, measures, .. } = group.variants.general();
                let is_large = |own: &usize| lattice.measures[*own].function == Function::Distinct;
                let is_flag = |own: usize| lattice.tree.is_matched_flag(&lattice.attributes[own]);
                let fixed = attributes.iter().filter(|own| !clicked.contains(*own) && !is_flag(*own));
                (fixed.collect(), measures.iter().filter(is_large).collect())
            };
            for alike in
                tiles.iter().copied().sorted_by_cached_key(extras).collect_vec().chunk_by(|a, b| extras(a) == extras(b))
            {
                let start = Cuboid { fact: lattice.fact, attributes: clicked.clone(), ..Cuboid::default() };
                let needs = alike.iter().fold(start, |all, (group, _)| all.union(group.variants.general()));
                let fixed = needs.attributes.iter().filter(|own| !clicked.contains(*own)).collect();
                boards.push(self.board_of(fixed, needs, &alike.iter().map(|(_, query)| *query).collect_vec()));
            }
        }
        boards
    }

    fn board_of(&self, fixed: IdSet, needs: Cuboid, queries: &[&WorkloadQuery]) -> Board {
        Board {
            fact_rows: self.fact_rows(needs.fact),
            frequency: queries.iter().map(|query| query.weight).sum(),
            base_cost: queries.iter().map(|query| query.cost(None)).sum::<f64>() / queries.len() as f64,
            fixed,
            needs,
        }
    }

    fn ids(&self, view: &Cuboid) -> Vec<String> {
        let lattice = &self.facts[view.fact].lattice;
        lattice.tree.attribute_ids(view.attributes.iter().map(|own| &lattice.attributes[own]))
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

    fn demand(&self, group: &Group, needs: &Cuboid, filters: &[(QueryFilter, f64)]) -> Demand {
        let lattice = &self.facts[needs.fact].lattice;
        let filter = |(query_filter, frequency): &(QueryFilter, f64)| {
            let number = |subject: usize| {
                lattice.number_of(&query_filter.subjects[subject]).filter(|&number| needs.attributes.contains(number))
            };
            Filter { predicate: query_filter.predicate.renumbered(&number), frequency: *frequency }
        };
        let filters = filters.iter().map(filter).collect();
        let mut demand = Demand { needs: needs.clone(), filters, base_cost: group.cost };
        if group.members.iter().filter_map(|member| self.asked[*member].star()).any(|star| !star.is_added) {
            demand.base_cost += self.samples[needs.fact].grouping_cost(&demand);
        }
        demand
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
