//! The worked examples of the source papers.

use advisor::*;

const ACCOUNT: usize = 0;
const MINUTE: usize = 1;

/// Figure 1 of Ezeife's paper: the account type and minute of its ten transactions.
fn banking_rows() -> CodedRows {
    let accounts = ["S1", "C1", "C2", "S1", "S2", "S2", "C2", "S1", "C2", "C1"];
    let minutes = [3, 100, 200, 1300, 600, 600, 1000, 1200, 500, 1100];
    let columns = vec![
        CodedColumn::from_values(&accounts.map(|account| Some(account.into()))),
        CodedColumn::from_values(&minutes.map(|minute| Some(Value::Int(minute)))),
    ];
    CodedRows { columns, rows: 10, weight: 1.0 }
}

fn banking_queries() -> Vec<Filter> {
    let lunch = [ValueSet::at_least(720.into()), ValueSet::less_than(780.into())];
    [
        (Predicate::In(ACCOUNT, ValueSet::equal_to("S1".into())), 100.0),
        (Predicate::In(MINUTE, ValueSet::at_most(&720.into())), 40.0),
        (Predicate::all(lunch.map(|set| Predicate::In(MINUTE, set))), 20.0),
        (Predicate::In(ACCOUNT, ValueSet::equal_to("C1".into())), 60.0),
    ]
    .map(|(predicate, frequency)| Filter { predicate, frequency })
    .into()
}

fn banking_tree(strategy: Strategy) -> FragmentTree {
    FragmentTree::new(cut(&banking_rows(), &banking_queries(), strategy).layout).expect("one tree")
}

#[test]
fn banking_importances() {
    let ranked = importances(&banking_rows(), &banking_queries());
    let of_query = |query: &Filter| {
        let is_its =
            |entry: &&Importance| Predicate::In(entry.test.attribute, entry.test.values.clone()) == query.predicate;
        ranked.iter().find(is_its).expect("ranked").value()
    };
    assert_eq!(banking_queries().iter().map(of_query).collect::<Vec<_>>(), [300.0, 240.0, 0.0, 120.0]);
}

#[test]
fn banking_fragments() {
    let tree = banking_tree(Strategy::Minterm { max_predicates: 2 });
    let fragments: Vec<(Vec<Test>, u64)> = tree.minterms().into_iter().zip(tree.sizes()).collect();
    let rows_with = |account: &str, minute: i128| {
        let row = [account.into(), minute.into()];
        let holds = |tests: &[Test]| tests.iter().all(|test| test.values.contains(Some(&row[test.attribute])));
        fragments.iter().find(|(tests, _)| holds(tests)).expect("complete").1
    };
    assert_eq!(fragments.len(), 4);
    assert_eq!([rows_with("S1", 0), rows_with("C1", 0), rows_with("S1", 721), rows_with("C1", 721)], [1, 5, 2, 2]);
}

#[test]
fn banking_routes() {
    let (cut, whole) = (banking_tree(Strategy::Minterm { max_predicates: 2 }), banking_tree(Strategy::Whole));
    let queries = banking_queries();
    assert_eq!(cut.route(&queries[0].predicate).rows, 3);
    assert_eq!(cut.route(&queries[1].predicate).rows, 6);
    let routes = [whole.route(&queries[0].predicate), cut.route(&queries[0].predicate)];
    assert_eq!(fewest_rows(&routes, 10), Some(1));
    assert_eq!(fewest_rows(&routes, 2), None);
}

/// Harinarayan, Rajaraman and Ullman's lattice. A node's attributes are the nodes that it can compute.
const NODES: [(char, &str, f64); 8] = [
    ('a', "abcdefgh", 100.0),
    ('b', "bdegh", 50.0),
    ('c', "cefgh", 75.0),
    ('d', "dg", 20.0),
    ('e', "egh", 30.0),
    ('f', "fh", 40.0),
    ('g', "g", 1.0),
    ('h', "h", 10.0),
];

fn cuboid(below: &str) -> Cuboid {
    Cuboid { attributes: below.bytes().map(|node| usize::from(node - b'a')).collect(), ..Cuboid::default() }
}

fn node(view: &Cuboid) -> (char, f64) {
    let covering = NODES.iter().filter(|(_, below, _)| cuboid(below).covers(view));
    covering.min_by(|a, b| a.2.total_cmp(&b.2)).map(|&(name, _, rows)| (name, rows)).expect("a covers all")
}

/// Fragments let queries read this share of a view.
struct Lattice(f64);

impl Estimator for Lattice {
    fn rows(&self, view: &Cuboid) -> f64 {
        node(view).1
    }

    fn bytes(&self, view: &Cuboid) -> f64 {
        node(view).1
    }

    fn rows_read_once_fragmented(&self, view: &Cuboid, demands: &[&Demand]) -> Vec<f64> {
        vec![node(view).1 * self.0; demands.len()]
    }
}

fn select_in(lattice: &Lattice, limits: Limits) -> (Vec<(char, f64)>, f64) {
    let filters = vec![Filter { predicate: Predicate::TRUE, frequency: 1.0 }];
    let demands =
        NODES.map(|(_, below, _)| Demand { needs: cuboid(below), filters: filters.clone(), base_cost: 100.0 });
    let selection = select(&demands, lattice, limits);
    let picks = selection.picks.iter().map(|pick| (node(&pick.view).0, pick.benefit)).collect();
    (picks, selection.served.iter().map(|served| served.map_or(100.0, |(_, rows)| rows)).sum())
}

#[test]
fn greedy_picks_b_f_d() {
    let (picks, cost) = select_in(&Lattice(1.0), Limits { bytes: f64::INFINITY, views: 3 });
    assert_eq!(picks, [('b', 250.0), ('f', 70.0), ('d', 60.0)]);
    assert_eq!(cost, 420.0);
}

#[test]
fn later_rounds_compete_with_the_fragmented_size() {
    // Once b's queries read 5 rows, only what b cannot serve is worth a view.
    let (picks, cost) = select_in(&Lattice(0.1), Limits { bytes: f64::INFINITY, views: 2 });
    assert_eq!(picks, [('b', 475.0), ('f', 96.0)]);
    assert_eq!(cost, 229.0);
}

#[test]
fn a_budget_favours_benefit_per_byte() {
    let (picks, _) = select_in(&Lattice(1.0), Limits { bytes: 31.0, views: 1000 });
    assert_eq!(picks.iter().map(|pick| pick.0).collect::<String>(), "ghd");
}
