//! Whatever the data, workload and strategy: fragments are disjoint and complete, and none that
//! holds a matching row is skipped.

use advisor::{CodedColumn, CodedRows, Filter, FragmentTree, Predicate, Strategy as Cuts, Value, ValueSet, cut};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Attribute 2 is text, and the others are integers.
fn value(attribute: usize, n: i128) -> Value {
    if attribute == 2 { "ab".repeat(n as usize / 3).as_str().into() } else { n.into() }
}

/// A filter with SQL's three-valued logic, evaluated without the code under test.
#[derive(Debug, Clone)]
enum Sql {
    Between(usize, i128, i128),
    IsNull(usize),
    Not(Box<Sql>),
    And(Box<Sql>, Box<Sql>),
}

impl Sql {
    fn evaluate(&self, row: &[Option<Value>]) -> Option<bool> {
        match self {
            Self::Between(a, low, high) => {
                row[*a].as_ref().map(|held| (value(*a, *low)..=value(*a, *high)).contains(held))
            }
            Self::IsNull(a) => Some(row[*a].is_none()),
            Self::Not(inner) => inner.evaluate(row).map(|truth| !truth),
            Self::And(left, right) => match (left.evaluate(row), right.evaluate(row)) {
                (Some(false), _) | (_, Some(false)) => Some(false),
                (left, right) => left.and(right),
            },
        }
    }

    fn predicate(&self, truth: bool) -> Predicate {
        let test = |a: usize, set: ValueSet| Predicate::In(a, if truth { set } else { set.other_values() });
        match self {
            Self::Between(a, low, high) => test(*a, ValueSet::between(value(*a, *low), value(*a, *high))),
            Self::IsNull(a) => test(*a, ValueSet::null()),
            Self::Not(inner) => inner.predicate(!truth),
            Self::And(left, right) if truth => Predicate::all([left.predicate(true), right.predicate(true)]),
            Self::And(left, right) => Predicate::any([left.predicate(false), right.predicate(false)]),
        }
    }
}

fn sql() -> impl Strategy<Value = Sql> {
    let leaf = prop_oneof![
        4 => (0..3usize, 0..12i128, 0..4i128).prop_map(|(a, low, width)| Sql::Between(a, low, low + width)),
        1 => (0..3usize).prop_map(Sql::IsNull),
    ];
    leaf.prop_recursive(3, 8, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|sql| Sql::Not(sql.into())),
            (inner.clone(), inner).prop_map(|(left, right)| Sql::And(left.into(), right.into())),
        ]
    })
}

fn coded(rows: &[Vec<Option<Value>>]) -> CodedRows {
    let column = |a: usize| CodedColumn::from_values(&rows.iter().map(|row| row[a].clone()).collect::<Vec<_>>());
    CodedRows { columns: (0..3).map(column).collect(), rows: rows.len(), weight: 1.0 }
}

fn asked(workload: &[Sql]) -> Vec<Filter> {
    workload.iter().map(|sql| Filter { predicate: sql.predicate(true), frequency: 1.0 }).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn fragments_are_disjoint_complete_and_never_wrongly_skipped(
        numbers in prop::collection::vec(prop::array::uniform3(prop::option::weighted(0.85, 0..12i128)), 0..700),
        workload in prop::collection::vec(sql(), 0..6),
        queries in prop::collection::vec(sql(), 8),
        strategy in prop::sample::select(vec![Cuts::Whole, Cuts::Minterm { max_predicates: 5 }, Cuts::Tree]),
    ) {
        let rows: Vec<Vec<Option<Value>>> =
            numbers.iter().map(|row| (0..3).map(|a| row[a].map(|n| value(a, n))).collect()).collect();
        let cutting = cut(&coded(&rows), &asked(&workload), strategy);
        let tree = FragmentTree::new(cutting.layout).expect("one tree");
        let homes: Vec<usize> = tree.sizes().enumerate().flat_map(|(id, size)| std::iter::repeat_n(id, size as usize)).collect();
        let mut listed = cutting.order.clone();
        listed.sort_unstable();
        prop_assert_eq!(listed, (0..rows.len() as u32).collect::<Vec<_>>());
        prop_assert_eq!(homes.len(), rows.len());

        let minterms = tree.minterms();
        let routes: Vec<_> = queries.iter().map(|query| tree.route(&query.predicate(true))).collect();
        for (&number, &home) in cutting.order.iter().zip(&homes) {
            let row = &rows[number as usize];
            let holds = |id: &usize| minterms[*id].iter().all(|test| test.values.contains(row[test.attribute].as_ref()));
            prop_assert_eq!((0..minterms.len()).filter(holds).collect::<Vec<_>>(), [home]);
            for (query, route) in queries.iter().zip(&routes) {
                let matches = query.evaluate(row) == Some(true);
                prop_assert_eq!(query.predicate(true).matches(row), matches);
                prop_assert!(!matches || route.fragments.contains(&home));
            }
        }
    }
}

#[test]
fn tree_cuts_serve_literals_that_were_never_asked() {
    let rows: Vec<Vec<Option<Value>>> =
        (0..40_000).map(|n| vec![Some((n % 100).into()), Some((n / 100).into()), None]).collect();
    let tree =
        FragmentTree::new(cut(&coded(&rows), &asked(&[Sql::Between(0, 3, 3)]), Cuts::Tree).layout).expect("one tree");
    let unseen = tree.route(&Sql::Between(0, 71, 71).predicate(true));
    assert_eq!(unseen.fragments.len(), 1);
    assert!((2_048..=4_400).contains(&unseen.rows), "{unseen:?}");
}
