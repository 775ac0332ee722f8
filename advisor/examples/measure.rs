//! Measures greedy selection against exhaustive search, and the speed of routing.
//! `benches/run advisor` runs it.

use std::time::Instant;

use advisor::*;
use fastrand::Rng;

const LATTICES: u64 = 1_000;
const ATTRIBUTES: usize = 4;
const FACT_ROWS: f64 = 1e6;

/// Independent attributes, each with this many values.
struct Cardinalities([f64; ATTRIBUTES]);

impl Estimator for Cardinalities {
    fn rows(&self, view: &Cuboid) -> f64 {
        let cells: f64 = view.attributes.iter().map(|attribute| self.0[attribute]).product();
        cells * (1.0 - (-FACT_ROWS / cells).exp())
    }

    fn bytes(&self, view: &Cuboid) -> f64 {
        self.rows(view)
    }
}

fn node(bits: usize) -> Cuboid {
    Cuboid { attributes: (0..ATTRIBUTES).filter(|attribute| bits >> attribute & 1 == 1).collect(), ..Cuboid::default() }
}

/// The most that any choice among `nodes` saves, within the limits and beside the costs so far.
fn best_benefit(nodes: &[(Cuboid, f64)], demands: &[Demand], costs: &[f64], limits: Limits) -> f64 {
    let saved = demands.iter().zip(costs).map(|(demand, cost)| demand.frequency() * (FACT_ROWS - cost)).sum();
    let with_one_more =
        nodes.iter().enumerate().filter(|(_, (_, rows))| limits.views > 0 && *rows <= limits.bytes).map(
            |(index, (view, rows))| {
                let cost =
                    |(demand, cost): (&Demand, &f64)| if view.covers(&demand.needs) { cost.min(*rows) } else { *cost };
                let costs: Vec<f64> = demands.iter().zip(costs).map(cost).collect();
                best_benefit(
                    &nodes[index + 1..],
                    demands,
                    &costs,
                    Limits { bytes: limits.bytes - rows, views: limits.views - 1 },
                )
            },
        );
    with_one_more.fold(saved, f64::max)
}

fn greedy_share(seed: u64) -> f64 {
    let mut random = Rng::with_seed(seed);
    let lattice = Cardinalities(std::array::from_fn(|_| 10f64.powf(0.5 + 2.0 * random.f64()).round()));
    let nodes: Vec<(Cuboid, f64)> =
        (0..1 << ATTRIBUTES).map(node).map(|view| (view.clone(), lattice.rows(&view))).collect();
    let demand = |_| {
        let filters = vec![Filter { predicate: Predicate::TRUE, frequency: f64::from(random.u8(1..=100)) }];
        Demand { needs: node(random.usize(..1 << ATTRIBUTES)), filters, base_cost: FACT_ROWS }
    };
    let demands: Vec<Demand> = (0..10).map(demand).collect();
    let limits = Limits { bytes: FACT_ROWS * 10f64.powf(-2.0 * random.f64()), views: random.usize(2..=6) };
    let served = select(&demands, &lattice, limits).served;
    let saved = |(demand, served): (&Demand, &Option<(usize, f64)>)| {
        served.map_or(0.0, |(_, rows)| demand.frequency() * (FACT_ROWS - rows))
    };
    let best = best_benefit(&nodes, &demands, &vec![FACT_ROWS; demands.len()], limits);
    if best > 0.0 { demands.iter().zip(&served).map(saved).sum::<f64>() / best } else { 1.0 }
}

/// Every view can serve, which is the worst case.
fn routing() {
    const VIEWS: usize = 200;
    const QUERIES: u32 = 1_000;
    let mut random = Rng::with_seed(0);
    let point = |random: &mut Rng| {
        Predicate::all((0..3).map(|attribute| Predicate::In(attribute, ValueSet::equal_to(random.i128(0..200).into()))))
    };
    let filters = [Filter { predicate: point(&mut random), frequency: 1.0 }];
    let view = |_| {
        let column =
            |_| CodedColumn::from_values(&(0..12_000).map(|_| Some(random.i128(0..200).into())).collect::<Vec<_>>());
        FragmentTree::new(
            cut(
                &CodedRows { columns: (0..3).map(column).collect(), rows: 12_000, weight: 128.0 },
                &filters,
                Strategy::Tree,
            )
            .layout,
        )
    };
    let views: Vec<FragmentTree> = (0..VIEWS).filter_map(view).collect();
    let started = Instant::now();
    for _ in 0..QUERIES {
        let predicate = point(&mut random);
        std::hint::black_box(fewest_rows(
            &views.iter().map(|view| view.route(&predicate)).collect::<Vec<_>>(),
            u64::MAX,
        ));
    }
    let fragments: usize = views.iter().map(|view| view.sizes().count()).sum();
    println!("Routing among {VIEWS} views and {fragments} fragments takes {:.0?}.", started.elapsed() / QUERIES);
}

fn main() {
    let shares: Vec<f64> = (0..LATTICES).map(greedy_share).collect();
    let (mean, least) = (shares.iter().sum::<f64>() / LATTICES as f64, shares.iter().copied().fold(1.0, f64::min));
    println!(
        "On {LATTICES} random lattices, greedy gets a mean {:.1}% of the best benefit, and at least {:.1}%.",
        mean * 100.0,
        least * 100.0
    );
    routing();
}
