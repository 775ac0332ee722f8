//! A decision tree as JSON, and as SQL.

use base::error::Result;
use mining::trees::{self, MOST_LEAVES, Options, Tree};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Findings;
use crate::supervisor::{Supervisor, mining_error};
use crate::training::{Classifier, Training};

#[derive(Debug, Clone, Copy, clap::ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Aggregation,
    Lists,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    /// Predict which of the target's values a row has.
    Classify,
    /// Predict the mean of a number.
    Regress,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TreeFindings {
    pub tree: TreeNode,
    pub leaves: usize,
    pub method: Method,
    #[serde(flatten)]
    pub classifier: Classifier,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TreeNode {
    pub rows: u64,
    /// The commonest among its rows.
    pub class: Value,
    /// Its rows of each of the model's `classes`.
    pub counts: Vec<u64>,
    /// A leaf has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Box<TreeSplit>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TreeSplit {
    pub feature: String,
    pub condition: String,
    /// The mean impurity of the two sides.
    pub gini: f64,
    #[schema(no_recursion)]
    pub yes: TreeNode,
    #[schema(no_recursion)]
    pub no: TreeNode,
}

impl From<Method> for trees::Method {
    fn from(method: Method) -> Self {
        match method {
            Method::Aggregation => Self::Aggregation,
            Method::Lists => Self::Lists,
        }
    }
}

pub fn grow_tree(training: &Training, options: Options, supervisor: &Supervisor) -> Result<Findings> {
    let examples = training.examples(supervisor)?;
    let grown = trees::grow(&examples, options, supervisor).map_err(mining_error)?;
    let (tree, predict_sql) = Writer { tree: &grown.tree, classes: &examples.classes, training }.node(0)?;
    let mut classifier = training.report(&examples, predict_sql, grown.accuracy)?;
    classifier
        .warnings
        .extend(grown.was_cut_short.then(|| format!("the tree stopped growing at {MOST_LEAVES} leaves")));
    let method = if grown.method == trees::Method::Lists { Method::Lists } else { Method::Aggregation };
    Ok(Findings::Tree(TreeFindings { tree, leaves: grown.tree.nodes.len() / 2 + 1, method, classifier }))
}

struct Writer<'a> {
    tree: &'a Tree,
    classes: &'a [u64],
    training: &'a Training,
}

impl Writer<'_> {
    /// With the SQL that predicts for its rows.
    fn node(&self, place: usize) -> Result<(TreeNode, String)> {
        let node = &self.tree.nodes[place];
        let target = self.training.target();
        let class = self.classes[node.class()];
        let leaf = TreeNode { rows: node.rows(), class: target.json(class)?, counts: node.counts.clone(), split: None };
        let Some(split) = &node.split else { return Ok((leaf, target.literal(class)?)) };
        let feature = self.training.feature(split.feature);
        let test = feature.written_test(&split.test)?;
        let (yes, if_yes) = self.node(split.children[0])?;
        let (no, if_no) = self.node(split.children[1])?;
        let split = TreeSplit { feature: feature.name.clone(), condition: test.readable, gini: split.gini, yes, no };
        Ok((TreeNode { split: Some(Box::new(split)), ..leaf }, case(&test.sql, &if_yes, &if_no)))
    }
}

/// The other side's tests join this CASE, so that only one side nests.
pub(crate) fn case(test: &str, if_yes: &str, if_no: &str) -> String {
    let rest = if_no.strip_prefix("CASE ").map_or_else(|| format!("ELSE {if_no} END"), str::to_owned);
    format!("CASE WHEN {test} THEN {if_yes} {rest}")
}
