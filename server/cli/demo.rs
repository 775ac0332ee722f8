//! `tessera demo` and `tessera generate`

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use advisor::Strategy;
use base::error::{Kind, Result};
use base::jobs::State;
use clap::Args;
use formats::ingest::{Part, Spool};
use futures::TryStreamExt;
use http::Dashboard;
use router::Route;
use storage::Table;
use warehouse::{Access, Caller, LoadRequest, Mode, Query, Reselection, Source, Warehouse};

use crate::display::{self, JobBar, count};
use crate::generator::{TABLES, variants, write_table};
use crate::serve::Serve;

const BOARD: &str = "demo";
const VARIANTS_TAUGHT: u64 = 20;
/// The note that says which tables the demo made, by their rows and bytes.
const NOTE: &str = "demo";

#[derive(Args)]
pub(crate) struct Demo {
    /// Scale 1 is 6,000,000 fact rows.
    #[arg(long, default_value_t = 0.1, value_name = "N", value_parser = parse_scale)]
    scale: f64,
    #[command(flatten)]
    serve: Serve,
}

#[derive(Args)]
pub(crate) struct Generate {
    folder: PathBuf,
    /// Scale 1 is 6,000,000 fact rows.
    #[arg(long, default_value_t = 1.0, value_name = "N", value_parser = parse_scale)]
    scale: f64,
    /// How many sets of literals to write for each query.
    #[arg(long, default_value_t = 100, value_name = "N")]
    variants: u64,
}

fn parse_scale(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|scale| *scale > 0.0 && *scale <= 1_000.0)
        .ok_or_else(|| "the scale is a number above 0 and up to 1000".to_owned())
}

impl Generate {
    pub fn run(self) -> Result<()> {
        fs::create_dir_all(&self.folder)?;
        let create = |name: String| {
            File::create_new(self.folder.join(&name)).map_err(|error| base::error::Error::from(error).context(name))
        };
        let bar = display::progress_bar(TABLES.len() as u64, "{pos}/{len}");
        for table in bar.wrap_iter(TABLES.into_iter()) {
            bar.set_message(format!("generating {table}"));
            write_table(table, self.scale, &create(format!("{table}.parquet"))?)?;
        }
        let mut queries = std::io::BufWriter::new(create("queries.jsonl".to_owned())?);
        for variant in 0..self.variants {
            for (name, sql) in variants(variant) {
                writeln!(queries, "{}", serde_json::json!({ "name": name, "variant": variant, "sql": sql }))?;
            }
        }
        Ok(queries.flush()?)
    }
}

impl Demo {
    pub fn run(self, dashboard: Dashboard) -> Result<()> {
        let Self { scale, serve } = self;
        serve.run(dashboard, move |warehouse| async move {
            load_tables(&warehouse, scale).await?;
            let before = run_queries(&warehouse, false).await?;
            let taught = (0..VARIANTS_TAUGHT).flat_map(variants).map(|(_, sql)| (sql.as_str().into(), 1.0));
            let (accepted, _) = warehouse.replace_workload(taught.collect()).await?;
            display::print(format!("Learning from {accepted} queries, then asking each of the 13 with literals that were not among them."))?;
            warehouse.save_board(BOARD, serde_json::from_str(include_str!("demo_board.json"))?).await?;
            select_views(&warehouse).await?;
            show(&before, &run_queries(&warehouse, true).await?)?;
            let snapshot = warehouse.snapshot();
            let bytes = display::size(snapshot.view_bytes());
let budget = display::size(snapshot.budget());
            display::print(format!("{} views take {bytes} of a budget of {budget}. Open the address below for a board, or in another terminal try:", snapshot.views.len()))?;
            display::print("  tessera query \"select d_year, sum(lo_revenue) from lineorder join date on lo_orderdate = d_datekey group by 1 order by 1\"")
        })
    }
}

async fn load_tables(warehouse: &Arc<Warehouse>, scale: f64) -> Result<()> {
    let mut made: BTreeMap<String, (u64, u64)> = warehouse.notes().state(NOTE)?;
    // Tuning changes the bytes of a table that it cuts.
    let is_made = |table: &Table| {
        made.get(&table.key)
            .is_some_and(|&(rows, bytes)| rows == table.rows && (bytes == table.bytes() || table.cuts().is_some()))
    };
    if let Some(own) = warehouse.snapshot().tables.values().find(|table| !is_made(table)) {
        let error = Kind::Conflict.error(format!(
            "the data folder has a table \"{}\" of your own, and the demo would replace its workload and views",
            own.name
        ));
        return Err(error.hint("Give the demo another folder with --data, or start this one with `tessera serve`."));
    }
    let bar = display::progress_bar(TABLES.len() as u64, "{pos}/{len}");
    for name in bar.wrap_iter(TABLES.into_iter()) {
        bar.set_message(format!("generating {name}"));
        let scratch = warehouse.scratch();
        let file =
            tokio::task::spawn_blocking(move || Spool::write(&scratch, |out| write_table(name, scale, out))).await??;
        let files = vec![Source { part: Part { name: None, file }, location: None }];
        let request = LoadRequest { files, mode: Mode::Replace, ..LoadRequest::default() };
        let loaded = warehouse.load(name.to_owned(), request).await?;
        made.insert(name.to_owned(), (loaded.rows_total, warehouse.snapshot().table(name)?.bytes()));
        warehouse.notes().save_state(NOTE, &made)?;
    }
    display::print(format!(
        "Generated the Star Schema Benchmark at scale {scale}: {} fact rows.",
        count(made["lineorder"].0)
    ))
}

async fn select_views(warehouse: &Arc<Warehouse>) -> Result<()> {
    let job = warehouse.reselect(Reselection {
        budget_bytes: None,
        max_views: None,
        strategy: Strategy::Tree,
        dry_run: false,
        curve: false,
        trigger: None,
    })?;
    let bar = JobBar::new();
    loop {
        let status = tokio::time::timeout(JobBar::POLL, job.ended()).await.unwrap_or_else(|_| job.status());
        match status.state {
            State::Running => bar.show(status.progress, status.stage),
            State::Failed(error) => return Err(error),
            State::Done(_) | State::Cancelled => return Ok(()),
        }
    }
}

/// Each query's name, route and milliseconds.
type Timings = Vec<(&'static str, Route, f64)>;

async fn run_queries(warehouse: &Arc<Warehouse>, use_views: bool) -> Result<Timings> {
    let mut timings = Vec::new();
    for (name, sql) in variants(VARIANTS_TAUGHT) {
        let started = Instant::now();
        let mut answer =
            warehouse.query(Query { use_views, ..Query::new(sql.as_str().into(), Access::Read, Caller::HTTP) }).await?;
        while answer.batches.try_next().await?.is_some() {}
        timings.extend(answer.routes.pop().map(|route| (name, route, started.elapsed().as_secs_f64() * 1e3)));
    }
    Ok(timings)
}

fn show(before: &Timings, after: &Timings) -> Result<()> {
    let rows = before.iter().zip(after).map(|((name, base, base_ms), (_, route, ms))| {
        let fragments = route.view.as_ref().map_or("base tables".to_owned(), |view| {
            format!("{view}: {} of {}", route.fragments.len(), route.fragments_total)
        });
        vec![
            (*name).to_owned(),
            count(base.rows_scanned),
            format!("{base_ms:.1}"),
            count(route.rows_scanned),
            format!("{ms:.1}"),
            fragments,
        ]
    });
    display::table(&["query", "rows before", "ms before", "rows after", "ms after", "fragments read"], rows)
}
