use fastrand::Rng;
use mining::key::{self, NULL, Scale};
use mining::rules::{System, first_match, learn};
use mining::trees::{Grown, Method, Options, Test, grow};
use mining::{Block, Error, Examples};

const UNPRUNED: Options = Options { max_depth: 6, min_leaf_rows: 1, prune: false, method: None };

/// Each row has its features and then its target.
fn blocks(rows: &[Vec<u64>], block_rows: usize) -> Vec<Block> {
    let block = |rows: &[Vec<u64>]| Block {
        columns: (0..rows[0].len()).map(|column| rows.iter().map(|row| row[column]).collect()).collect(),
        weights: vec![1; rows.len()],
    };
    rows.chunks(block_rows).map(block).collect()
}

fn grown(source: &Vec<Block>, scales: &[Scale], options: Options, memory: usize) -> mining::Result<Grown> {
    grow(&Examples::new(source, scales.to_vec(), &memory)?, options, &memory)
}

const MIXED: [Scale; 4] = [Scale::Double, Scale::Integer, Scale::Category, Scale::Integer];

/// With NULLs, ties, noise, and up to five classes.
fn mixed_rows(seed: u64, count: usize) -> Vec<Vec<u64>> {
    let mut dice = Rng::with_seed(seed);
    let (classes, categories) = (dice.u64(2..=5), dice.u64(2..16));
    let row = |_| {
        let (x, y, category) = (dice.f64(), dice.i64(-20..20), dice.u64(..categories));
        let class = if dice.u8(..10) == 0 { dice.u64(..) } else { (x * 3.0) as u64 + u64::from(y > 4) + category % 3 };
        let mut or_null = |key| if dice.u8(..8) == 0 { NULL } else { key };
        vec![
            or_null(key::of_float(x)),
            or_null(key::of_integer(y)),
            category,
            key::of_integer(y / 2),
            1 + class % classes,
        ]
    };
    (0..count).map(row).collect()
}

#[test]
fn the_mind_papers_seven_rows() {
    let (safe, risky) = (1, 2);
    let rows = [
        (65, 30, safe),
        (15, 23, risky),
        (75, 40, safe),
        (15, 28, risky),
        (100, 55, safe),
        (60, 45, safe),
        (62, 30, risky),
    ];
    let rows = rows.map(|(salary, age, class)| vec![key::of_integer(salary), key::of_integer(age), class]);
    let tree =
        grown(&blocks(&rows, 7), &[Scale::Integer; 2], Options { prune: true, ..UNPRUNED }, usize::MAX).unwrap().tree;
    let root = tree.nodes[0].split.as_ref().unwrap();
    assert!((root.gini - 0.21428).abs() < 1e-5);
    assert_eq!((root.feature, &root.test), (0, &Test::AtMost { key: key::of_integer(63), nulls: true }));
    let counts: Vec<&[u64]> = tree.nodes.iter().map(|node| &node.counts[..]).collect();
    assert_eq!(counts, [[4, 3], [1, 3], [3, 0], [0, 3], [1, 0]]);
}

#[test]
fn both_methods_give_one_tree_on_any_threads_in_any_order() {
    for seed in 0..12 {
        let mut rows = mixed_rows(seed, 40 + 60 * seed as usize);
        let options = Options { min_leaf_rows: 1 + seed % 3, prune: seed % 2 == 0, ..UNPRUNED };
        let mut outcomes = Vec::new();
        for (method, threads) in [
            (Method::Aggregation, 1),
            (Method::Aggregation, 3),
            (Method::Lists, 1),
            (Method::Lists, 2),
            (Method::Lists, 7),
        ] {
            Rng::with_seed(threads as u64).shuffle(&mut rows);
            let (pool, options) = (
                rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap(),
                Options { method: Some(method), ..options },
            );
            let grown = pool.install(|| grown(&blocks(&rows, 10 * threads), &MIXED, options, usize::MAX)).unwrap();
            assert_eq!(grown.method, method);
            outcomes.push((grown.tree, grown.accuracy));
        }
        assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]), "seed {seed}");

        let (tree, all) = (&outcomes[0].0, blocks(&rows, rows.len()).remove(0));
        let mut reached = vec![0; tree.nodes.len()];
        (0..rows.len()).for_each(|row| reached[tree.leaf_of(&all.columns, row)] += 1);
        for (node, reached) in tree.nodes.iter().zip(reached).filter(|(node, _)| node.split.is_none()) {
            assert!(node.rows() == reached && reached >= options.min_leaf_rows, "seed {seed}");
        }
    }
}

#[test]
fn the_root_has_the_best_of_all_splits() {
    for seed in 0..20 {
        let rows: Vec<Vec<u64>> = mixed_rows(seed, 50).into_iter().filter(|row| row[2] < 8).collect();
        let gini = |passes: &dyn Fn(&[u64]) -> bool| {
            let mut counts = [[0.0f64; 6]; 2];
            rows.iter().for_each(|row| counts[usize::from(passes(row))][row[4] as usize] += 1.0);
            let purity = |side: &[f64; 6]| {
                side.iter().map(|count| count * count).sum::<f64>() / side.iter().sum::<f64>().max(1.0)
            };
            1.0 - counts.iter().map(purity).sum::<f64>() / rows.len() as f64
        };
        let thresholds = itertools::iproduct!([0, 1, 3], &rows, [false, true]);
        let thresholds =
            thresholds.map(|(at, own, nulls)| gini(&|row| if row[at] == NULL { nulls } else { row[at] <= own[at] }));
        let best = thresholds.chain((0..256).map(|subset| gini(&|row| subset >> row[2] & 1 == 1))).fold(1.0, f64::min);
        let tree = grown(&blocks(&rows, 16), &MIXED, UNPRUNED, usize::MAX).unwrap().tree;
        assert!((tree.nodes[0].split.as_ref().unwrap().gini - best).abs() < 1e-12, "seed {seed}");
    }
}

#[test]
fn less_memory_takes_more_passes_for_the_same_tree() {
    let (source, options) = (blocks(&mixed_rows(1, 6_000), 500), Options { max_depth: 3, ..UNPRUNED });
    let roomy = grown(&source, &MIXED, options, usize::MAX).unwrap();
    let tight = grown(&source, &MIXED, Options { method: Some(Method::Aggregation), ..options }, 500_000).unwrap();
    assert_eq!((roomy.method, roomy.tree), (Method::Lists, tight.tree));
    assert!(matches!(grown(&source, &MIXED, options, 10_000), Err(Error::OutOfMemory)));
}

#[test]
fn the_method_that_fits_in_memory_is_found() {
    // One list is smaller than a feature's counts, and eight are larger.
    for (features, memory, method) in [(1, 250_000, Method::Lists), (8, 600_000, Method::Aggregation)] {
        let mut dice = Rng::with_seed(0);
        let row = |row: u64| (0..features).map(|_| key::of_float(dice.f64())).chain([1 + row % 2]).collect();
        let (source, scales) = (blocks(&(0..6_000).map(row).collect::<Vec<_>>(), 500), vec![Scale::Double; features]);
        let options = Options { max_depth: 2, ..UNPRUNED };
        let [roomy, tight] = [usize::MAX, memory].map(|memory| grown(&source, &scales, options, memory).unwrap());
        assert_eq!((tight.method, tight.tree), (method, roomy.tree));
    }
}

#[test]
fn noise_is_pruned_and_does_not_pass_for_accuracy() {
    let (mut rows, mut dice) = (mixed_rows(3, 3_000), Rng::with_seed(9));
    rows.iter_mut().for_each(|row| row[4] = dice.u64(1..=2));
    let [full, pruned] = [false, true].map(|prune| {
        grown(&blocks(&rows, 500), &MIXED, Options { max_depth: 25, prune, ..UNPRUNED }, usize::MAX).unwrap()
    });
    assert!(full.tree.nodes.len() > 500 && pruned.tree.nodes.len() == 1);
    assert!(full.accuracy.held_out == 600 && (250..350).contains(&full.accuracy.right), "{:?}", full.accuracy);
}

#[test]
fn rules_learn_the_multiplexer_and_follow_their_seed() {
    let row = |input: u64| {
        (0..6).map(|bit| input >> bit & 1).chain([input >> (2 + input % 4) & 1]).map(|bit| bit + 1).collect()
    };
    let source = blocks(&(0..256).map(|input| row(input % 64)).collect::<Vec<_>>(), 256);
    let examples = Examples::new(&source, vec![Scale::Category; 6], &usize::MAX).unwrap();
    let [learnt, again] = [7, 7].map(|seed| learn(&examples, System::Hierarchical, seed, &usize::MAX).unwrap());
    let columns = &source[0].columns;
    assert!(
        (0..64).all(
            |row| examples.classes[learnt.rules[first_match(&learnt.rules, columns, row)].class] == columns[6][row]
        )
    );
    assert!(learnt.rules == again.rules && learnt.rules.len() <= 9, "{:?}", learnt.rules);
    assert!(learnt.generations * 3 <= learnt.iterations, "a generation waits until the performance has stalled");
}
