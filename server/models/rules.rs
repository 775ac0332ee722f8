//! If-then rules as JSON, and as SQL.

use base::error::Result;
use itertools::Itertools;
use mining::rules::{System, learn};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Findings;
use crate::supervisor::{Supervisor, mining_error};
use crate::training::{Classifier, Training};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RuleFindings {
    /// The first that matches a row decides. The last has no conditions.
    pub rules: Vec<ClassRule>,
    pub seed: u64,
    pub iterations: usize,
    /// The runs of the genetic algorithm.
    pub generations: usize,
    #[serde(flatten)]
    pub classifier: Classifier,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ClassRule {
    #[serde(rename = "if")]
    pub conditions: Vec<String>,
    pub then: Value,
    /// The rows that it decides.
    pub rows: u64,
    /// The share of those that it gets right.
    pub confidence: f64,
    /// That, divided by its class's share of all rows.
    pub lift: f64,
}

pub fn learn_rules(training: &Training, seed: u64, supervisor: &Supervisor) -> Result<Findings> {
    let examples = training.examples(supervisor)?;
    let target = training.target();
    let learnt = learn(&examples, System::Hierarchical, seed, supervisor).map_err(mining_error)?;
    let mut rules = Vec::new();
    let mut cases = Vec::new();
    for rule in &learnt.rules {
        let tests: Vec<_> =
            rule.conditions.iter().map(|(feature, test)| training.feature(*feature).written(test)).try_collect()?;
        let class = examples.classes[rule.class];
        let confidence = rule.right as f64 / rule.rows.max(1) as f64;
        let test = tests.iter().map(|test| &test.sql).join(" AND ");
        let then = target.literal(class)?;
        cases.push(match (tests.is_empty(), cases.is_empty()) {
            (false, _) => format!("WHEN {test} THEN {then}"),
            (true, false) => format!("ELSE {then}"),
            (true, true) => then,
        });
        rules.push(ClassRule {
            conditions: tests.into_iter().map(|test| test.readable).collect(),
            then: target.json(class)?,
            rows: rule.rows,
            lift: confidence * examples.rows as f64 / learnt.class_rows[rule.class] as f64,
            confidence,
        });
    }
    let predict_sql = if cases.len() > 1 { format!("CASE {} END", cases.join(" ")) } else { cases.concat() };
    let classifier = training.report(&examples, predict_sql, learnt.accuracy)?;
    Ok(Findings::Rules(RuleFindings {
        rules,
        seed,
        iterations: learnt.iterations,
        generations: learnt.generations,
        classifier,
    }))
}
