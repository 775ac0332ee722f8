//! A regression tree as JSON, and as SQL.

use base::error::{Kind, Result};
use itertools::Itertools;
use mining::Supervisor as _;
use mining::regression::{Grower, Observations, Options, Tree};
use mining::trees;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Findings;
use crate::supervisor::{Supervisor, mining_error};
use crate::training::Training;
use crate::tree::case;

const MOST_LEAVES: usize = 256;
const HELD_OUT_ONE_IN: u64 = 5;
/// A key, its bin, and room to sort it.
const BYTES_PER_VALUE: usize = 18;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RegressionFindings {
    pub tree: RegressionNode,
    pub leaves: usize,
    /// One expression over the source's columns, for Tessera, DuckDB or PostgreSQL.
    pub predict_sql: String,
    /// The root of the mean squared error on the held-out rows. Null if there are none.
    #[schema(required)]
    pub error: Option<f64>,
    /// The same for always answering the mean.
    #[schema(required)]
    pub baseline_error: Option<f64>,
    pub held_out_rows: u64,
    pub rows: u64,
    pub target: String,
    pub features: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RegressionNode {
    pub rows: u64,
    pub mean: f64,
    pub deviation: f64,
    /// A leaf has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Box<RegressionSplit>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RegressionSplit {
    pub feature: String,
    pub condition: String,
    #[schema(no_recursion)]
    pub yes: RegressionNode,
    #[schema(no_recursion)]
    pub no: RegressionNode,
}

pub fn grow_regression(training: &Training, options: trees::Options, supervisor: &Supervisor) -> Result<Findings> {
    let observations = observations(training, supervisor)?;
    let Observations { features, targets, .. } = &observations;
    let trees::Options { max_depth, min_leaf_rows, prune, .. } = options;
    let grower = Grower::new(&observations, Options { max_depth, min_leaf_rows, prune, max_leaves: MOST_LEAVES });
    let all = (0..targets.len() as u32).collect_vec();
    let (held_out, seen) = hold_out(&observations);
    let tree = grower.grow(all, supervisor).map_err(mining_error)?;
    let twin = (!seen.is_empty() && !held_out.is_empty()).then(|| grower.grow(seen, supervisor));
    let twin = twin.transpose().map_err(mining_error)?;
    let error = |predict: &dyn Fn(usize) -> f64| {
        let squares = held_out.iter().map(|&row| (predict(row as usize) - targets[row as usize]).powi(2));
        (squares.sum::<f64>() / held_out.len() as f64).sqrt()
    };
    let (root, predict_sql) = node(&tree, 0, training)?;
    let leaves = tree.nodes.len() / 2 + 1;
    let cut_short = (leaves == MOST_LEAVES).then(|| format!("the tree stopped growing at {MOST_LEAVES} leaves"));
    Ok(Findings::Regression(RegressionFindings {
        leaves,
        predict_sql,
        error: twin.as_ref().map(|twin| error(&|row| twin.predict(features, row))),
        baseline_error: twin.as_ref().map(|twin| error(&|_| twin.nodes[0].mean)),
        held_out_rows: held_out.len() as u64,
        rows: root.rows,
        tree: root,
        target: training.target().name.clone(),
        features: training.features().map(|feature| feature.name.clone()).collect(),
        warnings: training.warnings.iter().cloned().chain(cut_short).collect(),
    }))
}

/// The rows to test on, and the rest. They are picked by their values, so that their order does not matter.
fn hold_out(Observations { features, targets, .. }: &Observations) -> (Vec<u32>, Vec<u32>) {
    let hash = |row: usize| features.iter().map(|keys| keys[row]).chain([targets[row].to_bits()]).fold(0, mining::mix);
    let hashed = (0..targets.len()).map(|row| (hash(row), row as u32)).sorted_unstable().collect_vec();
    let (mut held_out, mut seen) = (Vec::new(), Vec::new());
    // Equal rows are told apart by a count, or they would all fall on one side.
    for (&(hash, row), repeat) in hashed.chunk_by(|a, b| a.0 == b.0).flat_map(|equal| equal.iter().zip(0..)) {
        if mining::mix(hash, repeat).is_multiple_of(HELD_OUT_ONE_IN) { &mut held_out } else { &mut seen }.push(row);
    }
    (held_out, seen)
}

fn observations(training: &Training, supervisor: &Supervisor) -> Result<Observations> {
    /// The square of a larger one, times the rows, would be infinite.
    const LARGEST: f64 = 1e140;
    let scales = training.features().map(|feature| feature.scale).collect_vec();
    let mut all = Observations { features: vec![Vec::new(); scales.len()], scales, ..Observations::default() };
    for block in training.blocks() {
        let mut block = block?;
        let rows = all.targets.len() + block.weights.iter().sum::<u64>() as usize;
        if rows > u32::MAX as usize {
            return Err(mining_error(mining::Error::TooManyRows));
        }
        supervisor.hold(rows * (all.scales.len() + 2) * BYTES_PER_VALUE).map_err(mining_error)?;
        let each = |keys: Vec<u64>| {
            keys.into_iter().zip(&block.weights).flat_map(|(key, rows)| std::iter::repeat_n(key, *rows as usize))
        };
        all.targets.extend(each(block.columns.pop().unwrap_or_default()).map(|key| training.target().number(key)));
        all.features.iter_mut().zip(block.columns).for_each(|(all, keys)| all.extend(each(keys)));
    }
    if all.targets.is_empty() {
        return Err(Kind::InvalidRequest.error("the source has no row with a target"));
    }
    if let Some(target) = all.targets.iter().find(|own| own.is_nan() || own.abs() > LARGEST) {
        return Err(Kind::InvalidRequest.error(format!("the target is {target:e} in some row, so it has no mean")));
    }
    Ok(Observations { weights: vec![1.0; all.targets.len()], ..all })
}

/// With the SQL that predicts for its rows.
fn node(tree: &Tree, place: usize, training: &Training) -> Result<(RegressionNode, String)> {
    let own = &tree.nodes[place];
    let leaf = RegressionNode { rows: own.rows, mean: own.mean, deviation: own.deviation, split: None };
    let Some(split) = &own.split else { return Ok((leaf, format!("{:e}", own.mean))) };
    let feature = training.feature(split.feature);
    let test = feature.written_test(&split.test)?;
    let (yes, if_yes) = node(tree, split.children[0], training)?;
    let (no, if_no) = node(tree, split.children[1], training)?;
    let split = RegressionSplit { feature: feature.name.clone(), condition: test.readable, yes, no };
    Ok((RegressionNode { split: Some(Box::new(split)), ..leaf }, case(&test.sql, &if_yes, &if_no)))
}
