//! Rows of baskets and items go in, and itemsets and rules come out as JSON.

use base::error::{Kind, Result};
use base::values::coded_column;
use datafusion::arrow::array::RecordBatch;
use foldhash::HashMap;
use itertools::Itertools;
use mining::baskets::{Baskets, Options, find};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Findings;
use crate::columns::json_at;
use crate::supervisor::{Supervisor, mining_error};

/// For candidates and results. It holds about a million itemsets and rules, past which no one reads.
const MOST_SEARCH_BYTES: usize = 1 << 30;
const BYTES_PER_ROW: usize = 24;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct BasketFindings {
    /// The smaller first, and those of one size in the order of their items.
    pub itemsets: Vec<Itemset>,
    /// The highest lift first.
    pub rules: Vec<BasketRule>,
    /// Of two items or more.
    pub candidates_counted: u64,
    /// Those that the segment support map ruled out uncounted.
    pub candidates_pruned: u64,
    pub baskets: usize,
    /// The column that has the items.
    pub item: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Itemset {
    pub items: Vec<Value>,
    pub count: u32,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct BasketRule {
    #[serde(rename = "if")]
    pub given: Vec<Value>,
    pub then: Vec<Value>,
    /// The baskets that have both sides.
    pub count: u32,
    pub confidence: f64,
    pub lift: f64,
}

/// `rows` has a basket and an item, neither of them NULL.
pub fn find_baskets(
    rows: &RecordBatch,
    item: String,
    options: Options,
    mut supervisor: Supervisor,
) -> Result<Findings> {
    let (baskets, items) = rayon::join(|| coded_column(rows.column(0)), || coded_column(rows.column(1)));
    let baskets = baskets?.codes;
    let items = items?;
    let mut row_of_item = vec![0; items.dictionary.len() + 1];
    items.codes.iter().enumerate().for_each(|(row, &code)| row_of_item[code as usize] = row);
    let baskets = Baskets::new(baskets.into_iter().zip(items.codes).collect());

    supervisor.most_bytes = MOST_SEARCH_BYTES + rows.num_rows() * BYTES_PER_ROW;
    let found = find(&baskets, options, &supervisor).map_err(|error| match mining_error(error) {
        error if error.kind == Kind::OutOfMemory => Kind::OutOfMemory
            .error(format!(
                "a min_support of {} gives more candidates or rules than memory can hold",
                options.min_support
            ))
            .hint("Raise min_support or min_confidence."),
        error => error,
    })?;
    let frequent = found.itemsets.iter().map_while(|set| set.items.iter().exactly_one().ok());
    let values: HashMap<u32, Value> = frequent
        .map(|&item| json_at(rows.column(1), row_of_item[item as usize]).map(|value| (item, value)))
        .try_collect()?;
    let named = |items: &[u32]| items.iter().map(|item| values[item].clone()).collect();
    let rule = |rule: &mining::baskets::Rule| BasketRule {
        given: named(&rule.given),
        then: named(&rule.then),
        count: rule.count,
        confidence: rule.confidence,
        lift: rule.lift,
    };
    Ok(Findings::Baskets(BasketFindings {
        itemsets: found.itemsets.iter().map(|set| Itemset { items: named(&set.items), count: set.count }).collect(),
        rules: found.rules.iter().map(rule).collect(),
        candidates_counted: found.candidates_counted,
        candidates_pruned: found.candidates_pruned,
        baskets: baskets.count(),
        item,
    }))
}
