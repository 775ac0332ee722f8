//! The ways of cutting a view into fragments, as requests name them.

use advisor::Strategy;
use base::error::{Kind, Result};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const DEFAULT_MAX_PREDICATES: usize = 8;
/// A view may have two to the power of this many fragments, if it has the rows.
const MOST_PREDICATES: usize = 64;

#[derive(Debug, Clone, Copy, Default, clap::ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum StrategyName {
    #[default]
    Tree,
    Minterm,
    Whole,
}

pub(crate) fn strategy(name: Option<StrategyName>, max_predicates: Option<usize>) -> Result<Strategy> {
    if max_predicates.is_some_and(|count| count > MOST_PREDICATES) {
        return Err(Kind::InvalidRequest.error(format!("max_predicates is at most {MOST_PREDICATES}")));
    }
    Ok(match name.unwrap_or_default() {
        StrategyName::Tree => Strategy::Tree,
        StrategyName::Minterm => Strategy::Minterm { max_predicates: max_predicates.unwrap_or(DEFAULT_MAX_PREDICATES) },
        StrategyName::Whole => Strategy::Whole,
    })
}
