//! `tessera pin`

use base::error::Result;
use clap::Args;
use serde::Deserialize;
use serde_json::json;
use ureq::http::Method;

use crate::client::{Client, encoded};
use crate::display::{self, counted, size};

#[derive(Args)]
pub(crate) struct Pin {
    /// A query with one aggregate, or the id of a view that exists, such as v3.
    #[arg(value_name = "SQL|VIEW")]
    what: String,
    /// Leave the view to the tuner again.
    #[arg(long)]
    release: bool,
    #[command(flatten)]
    client: Client,
}

#[derive(Deserialize)]
struct Pinned {
    view: String,
    rows: u64,
    bytes: u64,
    fragments: u64,
}

impl Pin {
    pub fn run(self) -> Result<()> {
        let Self { what, release, client } = self;
        if release || what.strip_prefix('v').is_some_and(|number| number.parse::<u32>().is_ok()) {
            client.send_json(
                Method::PATCH,
                &format!("/admin/views/{}", encoded(&what)),
                &json!({ "pinned": !release }),
            )?;
            return display::print(format!("{} {what}", if release { "released" } else { "pinned" }));
        }
        let Pinned { view, rows, bytes, fragments } =
            client.run_job("/admin/views", &json!({ "sql": what, "dialect": client.dialect }))?;
        let (rows, fragments) = (counted(rows, "row"), counted(fragments, "fragment"));
        display::print(format!("pinned {view}: {rows} in {fragments}, {}", size(bytes)))
    }
}
