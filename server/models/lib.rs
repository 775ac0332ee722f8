//! Stands between Arrow and the `mining` crate: rows go in as keys, and findings come out as JSON and SQL.

mod baskets;
mod columns;
mod conditions;
mod regression;
mod rules;
mod segments;
mod spool;
mod supervisor;
mod training;
mod tree;

pub use baskets::{BasketFindings, find_baskets};
pub use columns::{Column, scale_of};
pub use regression::{RegressionFindings, RegressionNode, grow_regression};
pub use rules::{RuleFindings, learn_rules};
pub use segments::{Feature, Restriction, find_segments};
use serde::{Deserialize, Serialize};
pub use supervisor::Supervisor;
pub use training::{Classifier, Training};
pub use tree::{Method, Task, TreeFindings, TreeNode, grow_tree};
use utoipa::ToSchema;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Model {
    /// The id under which it is saved.
    pub model: i64,
    /// The query that it was mined from.
    pub source: String,
    /// In ISO 8601.
    pub created: String,
    #[serde(flatten)]
    pub findings: Findings,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Findings {
    Tree(TreeFindings),
    Regression(RegressionFindings),
    Rules(RuleFindings),
    Baskets(BasketFindings),
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ModelSummary {
    pub model: i64,
    /// `tree`, `regression`, `rules` or `baskets`.
    pub kind: String,
    pub source: String,
    pub created: String,
    /// The column that it predicts, or that has the baskets' items.
    pub subject: String,
    #[schema(required)]
    pub accuracy: Option<f64>,
    /// The accuracy of always answering the commonest class.
    #[serde(default)]
    #[schema(required)]
    pub baseline: Option<f64>,
}

impl Findings {
    pub fn classifier(&self) -> Option<&Classifier> {
        match self {
            Self::Tree(found) => Some(&found.classifier),
            Self::Rules(found) => Some(&found.classifier),
            Self::Regression(_) | Self::Baskets(_) => None,
        }
    }
}

impl Model {
    pub fn summary(&self) -> ModelSummary {
        let (kind, subject, accuracy) = match &self.findings {
            Findings::Tree(found) => ("tree", &found.classifier.target, found.classifier.accuracy),
            Findings::Rules(found) => ("rules", &found.classifier.target, found.classifier.accuracy),
            Findings::Regression(found) => ("regression", &found.target, None),
            Findings::Baskets(found) => ("baskets", &found.item, None),
        };
        let source = self.source.clone();
        let created = self.created.clone();
        let baseline = self.findings.classifier().and_then(|own| own.baseline);
        ModelSummary {
            model: self.model,
            kind: kind.to_owned(),
            source,
            created,
            subject: subject.clone(),
            accuracy,
            baseline,
        }
    }
}
