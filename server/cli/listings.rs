//! `tessera tables`, `views`, `jobs` and `tuning`

use base::error::Result;
use clap::Args;
use http::admin::{DecisionsReply, JobsReply, TuningChange, TuningReply};
use http::tables::TablesReply;
use http::views::ViewsReply;
use itertools::Itertools;
use ureq::http::Method;

use crate::client::{Client, read};
use crate::display::{self, count, excerpt, size};
use crate::flags::parse_size;
use crate::reselect;

const DECISIONS_SHOWN: usize = 10;

pub(crate) fn tables(client: &Client) -> Result<()> {
    let rows = client.get::<TablesReply>("/tables")?.tables.into_iter().map(|table| {
        let columns = table.columns.iter().map(|column| &column.name).join(", ");
        vec![table.name, count(table.rows), size(table.bytes), excerpt(&columns)]
    });
    display::table(&["table", "rows", "size", "columns"], rows)
}

pub(crate) fn views(client: &Client) -> Result<()> {
    let reply: ViewsReply = client.get("/views")?;
    let rows = reply.views.into_iter().map(|view| {
        let state = view
            .out_of_service
            .map_or_else(|| if view.pinned { "pinned" } else { "" }.to_owned(), |reason| excerpt(&reason));
        let figures = [count(view.rows), count(view.fragments.len() as u64), size(view.bytes), count(view.hits)];
        [view.id, view.table].into_iter().chain(figures).chain([excerpt(&view.attributes.join(", ")), state]).collect()
    });
    display::table(&["view", "table", "rows", "fragments", "size", "hits", "attributes", "state"], rows)?;
    display::print(format!("{} of a budget of {}", size(reply.bytes), size(reply.budget_bytes)))
}

pub(crate) fn jobs(client: &Client) -> Result<()> {
    let rows = client.get::<JobsReply>("/admin/jobs")?.jobs.into_iter().map(|job| {
        let detail = job.error.map_or(job.stage, |error| excerpt(&error.message));
        vec![
            job.id.to_string(),
            job.kind,
            format!("{:?}", job.state).to_lowercase(),
            format!("{:.0} %", job.progress * 100.0),
            detail,
        ]
    });
    display::table(&["job", "kind", "state", "progress", "detail"], rows)
}

#[derive(Args)]
pub(crate) struct Tuning {
    /// Stop selecting views automatically.
    #[arg(long, conflicts_with = "resume")]
    pause: bool,
    /// Go on selecting views automatically.
    #[arg(long)]
    resume: bool,
    /// The most that views may take on disk.
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    budget: Option<u64>,
    #[command(flatten)]
    client: Client,
}

impl Tuning {
    pub fn run(self) -> Result<()> {
        let change =
            TuningChange { paused: (self.pause || self.resume).then_some(self.pause), budget_bytes: self.budget };
        let settings: TuningReply = match change {
            TuningChange { paused: None, budget_bytes: None } => self.client.get("/admin/tuning")?,
            _ => read(self.client.send_json(Method::PATCH, "/admin/tuning", &change)?)?,
        };
        let state = match (settings.auto_tune, settings.paused) {
            (false, _) => "off",
            (true, true) => "paused",
            (true, false) => "on",
        };
        display::print(format!("tuning is {state}, with a budget of {}", size(settings.budget_bytes)))?;
        let decisions = self.client.get::<DecisionsReply>("/admin/decisions")?.decisions;
        let rows = decisions
            .iter()
            .take(DECISIONS_SHOWN)
            .map(|decision| vec![decision.time.clone(), decision.trigger.clone(), reselect::summary(decision)]);
        if decisions.is_empty() { Ok(()) } else { display::table(&["time", "trigger", "decision"], rows) }
    }
}
