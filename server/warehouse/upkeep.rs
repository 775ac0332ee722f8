//! What follows a change in the background: views come back into service, and small files are joined.
//!
//! It computes with no lock on any table, and takes the catalog's writer only to publish.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::{Kind, Result};
use builder::{BuildSpec, needs_compacting};
use catalog::Snapshot;
use foldhash::HashMap;
use itertools::Itertools;
use sql::Tables;
use storage::{DataFile, Table, Thoroughness};
use tuning::{WorkloadQuery, bind_workload};
use views::{OutOfService, View, ViewId};

use crate::Warehouse;
use crate::transaction::replaced;

/// How often files are checked, the log is emptied, and a build that failed for want of disk or memory is tried again.
const PERIOD: Duration = Duration::from_secs(30);
/// A burst of changes gets one round of upkeep.
const SETTLING: Duration = Duration::from_millis(20);
/// Views that have followed changes are saved once there has been none for this long.
const QUIET: Duration = Duration::from_secs(1);
/// The most used views of a table with more rows than this are built before the others, at the price of a second scan.
const LARGE_TABLE: u64 = 500_000;
const STATISTICS_AT_ONCE: Duration = Duration::from_secs(1);

/// The table versions on which each view's build failed, and so would again.
type Failures = HashMap<ViewId, (Vec<u64>, Kind)>;

fn report(outcome: Result<()>) {
    if let Err(error) = outcome {
        tracing::warn!("upkeep failed, and will be tried again: {error}");
    }
}

/// A view that was built from earlier tables. It can follow them unless their columns have changed.
pub(crate) fn fitted(view: &Arc<View>, tables: &Tables) -> Result<Arc<View>> {
    let aligned = view.aligned(tables);
    if aligned.held().is_some() {
        return Ok(aligned);
    }
    let definition = Arc::new(view.definition.rebound(tables)?);
    Ok(Arc::new(View { contents: Err(replaced(&definition.tree.fact)), definition, ..View::clone(view) }))
}

impl Warehouse {
    pub(crate) async fn keep_up(self: Arc<Self>) {
        let mut failures = Failures::default();
        let (mut is_periodic, mut period_began) = (false, Instant::now());
        loop {
            self.upkeep(&mut failures, is_periodic).await;
            let is_quiet = tokio::time::timeout(QUIET, self.upkeep_is_due.notified()).await.is_err();
            if (is_quiet || is_periodic) && self.catalog.has_unsaved_views() {
                let writer = self.catalog.writer().await;
                report(writer.commit_with_views(writer.draft()));
            }
            if is_quiet {
                let rest = PERIOD.saturating_sub(period_began.elapsed());
                let _ = tokio::time::timeout(rest, self.upkeep_is_due.notified()).await;
            }
            is_periodic = period_began.elapsed() >= PERIOD;
            if is_periodic {
                period_began = Instant::now();
                failures.retain(|_, (_, kind)| matches!(kind, Kind::Conflict | Kind::QueryFailed | Kind::InvalidSql));
            }
            tokio::time::sleep(SETTLING).await;
        }
    }

    /// No step depends on another's success.
    async fn upkeep(&self, failures: &mut Failures, is_periodic: bool) {
        let _turn = self.tuning.lock().await;
        report(self.retire_damaged_views(is_periodic).await);
        report(self.rebuild_views(failures).await);
        report(self.compact_views().await);
        let thoroughness = match (is_periodic, &self.config.cluster) {
            (false, _) => Thoroughness::WhatPays,
            (true, None) => Thoroughness::EmptyLog,
            (true, Some(_)) => Thoroughness::PlainFiles,
        };
        for key in self.snapshot().tables.keys().cloned().collect_vec() {
            let of_table = |error: base::error::Error| error.context(format!("table \"{}\"", base::names::shown(&key)));
            report(self.repack_table(&key, thoroughness).await.map_err(of_table));
        }
        tokio::task::block_in_place(|| self.catalog.database.reserve.fill());
        tokio::task::block_in_place(|| self.take_missing_statistics()).into_iter().for_each(report);
    }

    /// Of the files that an earlier release wrote. It stops after a while, so that views do not wait for all of them.
    fn take_missing_statistics(&self) -> Vec<Result<()>> {
        let started = Instant::now();
        let mut outcomes = Vec::new();
        for table in self.snapshot().tables.values() {
            for file in
                table.files.iter().filter(|file| file.statistics.get().is_none() && file.data.damage().is_none())
            {
                if started.elapsed() > STATISTICS_AT_ONCE && outcomes.iter().any(Result::is_ok) {
                    self.upkeep_is_due.notify_one();
                    return outcomes;
                }
                let taken = table.take_statistics(file);
                outcomes.push(taken.and_then(|taken| self.catalog.database.save_file_statistics(table, file, taken)));
            }
        }
        outcomes
    }

    /// A file that is in the cache is not read, so only a listing shows that a store has lost it.
    async fn retire_damaged_views(&self, lists_the_store: bool) -> Result<()> {
        let snapshot = self.snapshot();
        let in_store =
            if lists_the_store && !snapshot.views.is_empty() { self.builder.store.remote_names()? } else { None };
        let is_lost = |file: &DataFile| {
            !file.is_logged() && in_store.as_ref().is_some_and(|names| !names.contains(&file.record.name))
        };
        let fault = |file: &Arc<DataFile>| match is_lost(file) {
            true => Some(format!("the store has lost the file {}", file.record.name)),
            false => file.damage().map(|error| error.message),
        };
        for view in &snapshot.views {
            let Some(contents) = view.held() else { continue };
            let Some(fault) = tokio::task::block_in_place(|| contents.data_files().find_map(fault)) else { continue };
            tracing::warn!("{} will be rebuilt: {fault}", view.id);
            self.replace_view(view, view.with_contents(Err(OutOfService::Damaged(fault)))).await?;
        }
        Ok(())
    }

    /// Does nothing if the view has been dropped meanwhile, or a table has other columns.
    async fn replace_view(&self, old: &View, new: Arc<View>) -> Result<()> {
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        if draft.view_by_id(old.id).is_some_and(|now| Arc::ptr_eq(&now.definition, &old.definition)) {
            draft.put_view(new);
            draft.fit_budget();
            writer.commit(draft)?;
        }
        Ok(())
    }

    /// Cuts a view for the queries that it can serve and that no other view does.
    pub(crate) fn spec_for(&self, view: &View, asked: &[WorkloadQuery], snapshot: &Snapshot) -> BuildSpec {
        let router = self.router(snapshot);
        let servable =
            || asked.iter().filter(|query| query.star().is_some_and(|star| router.can_serve(star, &view.definition)));
        let is_its_own = |query: &&WorkloadQuery| {
            view.pinned || query.routed.view.as_ref().is_none_or(|serving| serving.id == view.id)
        };
        let has_its_own = servable().any(|query| is_its_own(&query));
        let filters =
            servable().filter(|query| !has_its_own || is_its_own(query)).map(|query| (&query.filter, query.weight));
        BuildSpec::new(view.definition.clone(), view.strategy, filters)
    }

    pub(crate) async fn bound_workload(&self, snapshot: &Snapshot) -> Vec<WorkloadQuery> {
        bind_workload(&self.workload.entries(), self.router(snapshot)).await
    }

    async fn rebuild_views(&self, failures: &mut Failures) -> Result<()> {
        let mut tried = HashSet::new();
        loop {
            let snapshot = self.snapshot();
            let versions = |view: &View| view.definition.tree.versions(&snapshot.tables).unwrap_or_default();
            let is_due = |view: &&Arc<View>| {
                view.held().is_none() && failures.get(&view.id).is_none_or(|(failed, _)| *failed != versions(view))
            };
            // A view with fewer attributes goes first, and so keeps the queries that it served best.
            let due = snapshot.views.iter().filter(is_due).filter(|view| !tried.contains(&view.id));
            let due = due.sorted_by_key(|view| view.definition.attributes.len()).collect_vec();
            if due.is_empty() {
                return Ok(());
            }
            let mut asked = self.bound_workload(&snapshot).await;
            let router = self.router(&snapshot);
            let mut specs = Vec::new();
            for &view in &due {
                specs.push(self.spec_for(view, &asked, &snapshot));
                let is_its_own = |query: &&mut WorkloadQuery| {
                    query.routed.view.is_none()
                        && query.star().is_some_and(|star| router.can_serve(star, &view.definition))
                };
                asked.iter_mut().filter(is_its_own).for_each(|query| query.routed.view = Some(view.clone()));
            }
            for turn in in_turns(due.into_iter().zip(specs).collect(), &snapshot.tables) {
                let (views, specs): (Vec<_>, Vec<_>) = turn.into_iter().unzip();
                for (view, built) in
                    views.into_iter().zip(self.builder.build_all(&specs, &snapshot.tables, Arc::new(|_| {})).await)
                {
                    tried.insert(view.id);
                    match &built {
                        Ok(_) => drop(self.metrics.views_built.inc()),
                        Err(error) => drop(failures.insert(view.id, (versions(view), error.kind))),
                    }
                    let built = built.map_err(|error| OutOfService::BuildFailed(error.message));
                    self.replace_view(view, view.with_contents(built)).await?;
                }
            }
        }
    }

    async fn compact_views(&self) -> Result<()> {
        let mut asked = None;
        for id in self.snapshot().views.iter().map(|view| view.id).collect_vec() {
            let now = self.snapshot();
            let Some((view, contents)) = now.view_by_id(id).and_then(|view| Some((view, view.held()?))) else {
                continue;
            };
            let compacted = if contents.is_outgrown() {
                if asked.is_none() {
                    asked = Some(self.bound_workload(&*self.followed_snapshot().await).await);
                }
                self.builder
                    .recut(&self.spec_for(view, asked.as_deref().unwrap_or_default(), &now), contents, &now.tables)
                    .await
            } else if needs_compacting(contents) {
                self.builder.compact(&view.definition, contents).await
            } else {
                continue;
            };
            match compacted {
                Ok(compacted) => self.replace_view(view, view.with_contents(Ok(compacted))).await?,
                Err(error) => tracing::warn!("{id} was not compacted: {error}"),
            }
        }
        Ok(())
    }

    /// A write that deletes from the same files meanwhile has its way, and this is tried again after it.
    async fn repack_table(&self, key: &str, thoroughness: Thoroughness) -> Result<()> {
        while let Some(table) = self.snapshot().tables.get(key).cloned() {
            let files = tokio::task::block_in_place(|| table.files_to_repack(thoroughness));
            if files.is_empty() {
                break;
            }
            let repack = tokio::task::block_in_place(|| table.repack(files, &self.builder.store, thoroughness))?;
            // A stream of writes must not keep it from the other tables.
            let is_alone = |now: &Arc<Table>| now.version == table.version;
            if !(self.commit_repack(&table, &repack).await? && self.snapshot().tables.get(key).is_some_and(is_alone)) {
                break;
            }
        }
        Ok(())
    }
}

/// First the fewest views that have had half of the hits, if that gets them back sooner. Then the rest.
fn in_turns<'v>(mut views: Vec<(&'v Arc<View>, BuildSpec)>, tables: &Tables) -> Vec<Vec<(&'v Arc<View>, BuildSpec)>> {
    let hits = |(view, _): &(&Arc<View>, BuildSpec)| view.usage.totals().0;
    views.sort_by_cached_key(|own| std::cmp::Reverse(hits(own)));
    let all: u64 = views.iter().map(hits).sum();
    let before = views.iter().scan(0, |sum, own| Some(std::mem::replace(sum, *sum + hits(own))));
    let first = before.take_while(|sum| sum * 2 < all).count();
    let is_large =
        |(view, _): &(&Arc<View>, _)| tables.get(&view.definition.tree.fact).is_some_and(|own| own.rows > LARGE_TABLE);
    let rest = views.split_off(if first * 2 <= views.len() && views.iter().any(is_large) { first } else { 0 });
    vec![views, rest]
}
