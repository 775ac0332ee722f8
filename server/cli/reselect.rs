//! `tessera reselect`

use base::error::Result;
use clap::Args;
use http::admin::ReselectRequest;
use http::strategy::StrategyName;
use tuning::Decision;

use crate::client::Client;
use crate::display::{self, count, size};
use crate::flags::parse_size;

const UNSERVED_SHOWN: usize = 10;

#[derive(Args)]
pub(crate) struct Reselect {
    /// The most that views may take on disk [default: the server's].
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    budget: Option<u64>,
    /// Change nothing, and show what would happen at this budget and at others.
    #[arg(long)]
    dry_run: bool,
    #[arg(long, value_name = "N")]
    max_views: Option<usize>,
    /// How views are cut into fragments [default: tree].
    #[arg(long)]
    strategy: Option<StrategyName>,
    /// How many predicates `minterm` cuts along [default: 8].
    #[arg(long, value_name = "N")]
    max_predicates: Option<usize>,
    #[command(flatten)]
    client: Client,
}

impl Reselect {
    pub fn run(self) -> Result<()> {
        let Self { budget, dry_run, max_views, strategy, max_predicates, client } = self;
        let request = ReselectRequest {
            budget_bytes: budget,
            max_views,
            strategy,
            max_predicates,
            dry_run: Some(dry_run),
            curve: None,
            wait: None,
        };
        show(&client.run_job("/admin/reselect", &request)?)
    }
}

pub(crate) fn show(decision: &Decision) -> Result<()> {
    let change = |id: &String| match (decision.added.contains(id), decision.recut.contains(id)) {
        (true, _) => "added",
        (_, true) => "cut anew",
        _ => "kept",
    };
    let rows = decision.views.iter().map(|view| {
        vec![
            view.id.clone(),
            change(&view.id).to_owned(),
            count(view.rows),
            size(view.bytes),
            display::excerpt(&view.attributes.join(", ")),
        ]
    });
    if !decision.views.is_empty() {
        display::table(&["view", "change", "rows", "size", "attributes"], rows)?;
    }
    if decision.dry_run {
        let points = decision
            .curve
            .iter()
            .map(|point| vec![size(point.budget_bytes), point.views.to_string(), count(point.predicted_rows as u64)]);
        display::table(&["budget", "views", "rows per query"], points)?;
    }
    let unserved = decision
        .shapes
        .iter()
        .filter_map(|shape| Some(vec![display::excerpt(&shape.sql), display::excerpt(shape.reason.as_ref()?)]));
    if unserved.clone().next().is_some() {
        display::table(&["no view serves", "because"], unserved.take(UNSERVED_SHOWN))?;
    }
    decision.warnings.iter().for_each(|warning| display::note(format!("warning: {warning}")));
    display::print(summary(decision))
}

pub(crate) fn summary(decision: &Decision) -> String {
    let dropped =
        if decision.dropped.is_empty() { String::new() } else { format!(" ({})", decision.dropped.join(", ")) };
    let cut: Vec<String> = (decision.tables.iter())
        .map(|table| format!("; {} cut into {} fragments", table.table, table.fragments))
        .collect();
    let cut = cut.concat();
    format!(
        "{}{} added, {} kept, {} dropped{dropped}{cut}; rows per query: {} before, {} after",
        if decision.dry_run { "dry run: " } else { "" },
        decision.added.len(),
        decision.kept.len(),
        decision.dropped.len(),
        count(decision.predicted_rows_before as u64),
        count(decision.predicted_rows_after as u64),
    )
}
