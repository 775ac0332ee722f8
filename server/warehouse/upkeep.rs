//! What follows a change in the background: views come back into service, and small files are joined.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::{Kind, Result};
use builder::{BuildSpec, Delta};
use catalog::{Snapshot, Writer};
use foldhash::HashMap;
use storage::DataFile;
use tuning::{WorkloadQuery, bind_workload};
use views::{Contents, OutOfService, View, ViewId};

use crate::Warehouse;

/// How often files are checked, and a build that failed for want of disk or memory is tried again.
const PERIOD: Duration = Duration::from_secs(30);
/// A burst of changes gets one round of upkeep.
const SETTLING: Duration = Duration::from_millis(20);

const LONGEST_WAIT: Duration = Duration::from_secs(5);
const STATISTICS_AT_ONCE: Duration = Duration::from_secs(1);

/// The table versions on which each view's build failed, and so would again.
type Failures = HashMap<ViewId, (Vec<u64>, Kind)>;

impl Warehouse {
    pub(crate) async fn keep_up(self: Arc<Self>) {
        let mut failures = Failures::default();
        let mut is_periodic = false;
        loop {
            self.upkeep(&mut failures, is_periodic).await;
            is_periodic = tokio::time::timeout(PERIOD, self.upkeep_is_due.notified()).await.is_err();
            if is_periodic {
                failures.retain(|_, (_, kind)| matches!(kind, Kind::Conflict | Kind::QueryFailed | Kind::InvalidSql));
            }
            tokio::time::sleep(SETTLING).await;
        }
    }

    /// No step depends on another's success.
    async fn upkeep(&self, failures: &mut Failures, is_periodic: bool) {
        let _turn = self.tuning.lock().await;
        let report = |outcome: Result<()>| {
            if let Err(error) = outcome {
                tracing::warn!("upkeep failed, and will be tried again: {error}");
            }
        };
        report(self.retire_damaged_views(is_periodic).await);
        report(self.rebuild_views(failures).await);
        report(self.compact_views().await);
        for table in self.snapshot().tables.keys().cloned().collect::<Vec<_>>() {
            report(self.compact_table(&table).await.map_err(|error| error.context(format!("table \"{table}\""))));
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
        let is_lost = |file: &DataFile| in_store.as_ref().is_some_and(|names| !names.contains(&file.record.name));
        let fault = |file: &Arc<DataFile>| match is_lost(file) {
            true => Some(format!("the store has lost the file {}", file.record.name)),
            false => file.damage().map(|error| error.message),
        };
        for view in &snapshot.views {
            let Ok(contents) = &view.contents else { continue };
            let Some(fault) = tokio::task::block_in_place(|| contents.data_files().find_map(fault)) else { continue };
            tracing::warn!("{} will be rebuilt: {fault}", view.id);
            let writer = self.catalog.writer().await;
            Self::set_contents(&writer, view.id, Err(OutOfService::Damaged(fault)))?;
        }
        Ok(())
    }

    /// Does nothing if the view has been dropped meanwhile.
    fn set_contents(writer: &Writer, id: ViewId, contents: Result<Contents, OutOfService>) -> Result<()> {
        let mut draft = writer.draft();
        let Some(view) = draft.view_by_id(id).cloned() else { return Ok(()) };
        draft.put_view(view.with_contents(contents));
        draft.fit_budget();
        writer.commit(draft)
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
                view.contents.is_err() && failures.get(&view.id).is_none_or(|(failed, _)| *failed != versions(view))
            };
            // A view with fewer attributes goes first, and so keeps the queries that it served best.
            let due = snapshot.views.iter().filter(is_due).filter(|view| !tried.contains(&view.id));
            let due: Vec<&Arc<View>> =
                itertools::Itertools::sorted_by_key(due, |view| view.definition.attributes.len()).collect();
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
            let built = self.builder.build_all(&specs, &snapshot.tables, Arc::new(|_| {})).await;
            for (view, spec, built) in itertools::izip!(due, specs, built) {
                tried.insert(view.id);
                let writer = self.catalog.writer().await;
                let contents = match built {
                    Ok(contents) => self.caught_up(view.with_contents(Ok(contents)), &spec, &snapshot, &writer).await,
                    Err(error) => Err(error),
                };
                let mut draft = writer.draft();
                match contents {
                    _ if draft.view_by_id(view.id).is_none() => continue,
                    Ok(rebuilt) => {
                        self.metrics.views_built.inc();
                        draft.put_view(rebuilt);
                        draft.fit_budget();
                        writer.commit(draft)?;
                    }
                    Err(error) => {
                        failures.insert(view.id, (versions(view), error.kind));
                        Self::set_contents(&writer, view.id, Err(OutOfService::BuildFailed(error.message)))?;
                    }
                }
            }
        }
    }

    /// A view that was built from the snapshot `then`, made current. Each row that was appended
    /// meanwhile is counted once, and after any other change the view is built again.
    pub(crate) async fn caught_up(
        &self,
        view: Arc<View>,
        spec: &BuildSpec,
        then: &Snapshot,
        writer: &Writer<'_>,
    ) -> Result<Arc<View>> {
        let now = writer.draft();
        if view.is_current(&now.tables) {
            return Ok(view);
        }
        let fact = &view.definition.tree.fact;
        let old = then.table(fact)?;
        let new = now.table(fact)?;
        let mut as_then = now.tables.clone();
        as_then.insert(fact.clone(), old.clone());
        if let Some(appended) = new.appended_since(old)
            && view.is_current(&as_then)
            && view.definition.reads_only_as_fact(fact)
        {
            let [added, removed] = [appended.to_vec(), Vec::new()].map(|files| Arc::new(new.with_files(files)));
            let delta = Delta { added, removed, unchanged: old.clone() };
            if let Some(contents) = self.builder.maintain(std::slice::from_ref(&view), &delta, &now.tables).await.pop()
            {
                return Ok(view.with_contents(Ok(contents?)));
            }
        }
        let definition = Arc::new(view.definition.rebound(&now.tables)?);
        // The filters hold values of the old types.
        let filters = if definition.schema == view.definition.schema { spec.filters.clone() } else { Vec::new() };
        let contents =
            self.builder.build(&BuildSpec { definition: definition.clone(), filters, ..*spec }, &now.tables).await?;
        Ok(Arc::new(View { definition, contents: Ok(Arc::new(contents)), ..View::clone(&view) }))
    }

    async fn compact_views(&self) -> Result<()> {
        let needs_work = |view: &&Arc<View>| {
            view.contents.as_ref().is_ok_and(|contents| contents.has_many_files() || contents.is_outgrown())
        };
        let snapshot = self.snapshot();
        let mut asked = None;
        for id in snapshot.views.iter().filter(needs_work).map(|view| view.id) {
            let is_outgrown = snapshot
                .view_by_id(id)
                .is_some_and(|view| view.contents.as_ref().is_ok_and(|contents| contents.is_outgrown()));
            if is_outgrown && asked.is_none() {
                asked = Some(self.bound_workload(&snapshot).await);
            }
            let writer = self.catalog.writer().await;
            let now = self.snapshot();
            let Some((view, Ok(contents))) = now.view_by_id(id).map(|view| (view, &view.contents)) else { continue };
            let compacted = match asked.as_ref().filter(|_| is_outgrown) {
                Some(asked) => self.builder.recut(&self.spec_for(view, asked, &now), contents, &now.tables).await,
                None => self.builder.compact(&view.definition, contents).await,
            };
            match compacted {
                Ok(compacted) => Self::set_contents(&writer, id, Ok(compacted))?,
                Err(error) => tracing::warn!("{id} was not compacted: {error}"),
            }
        }
        Ok(())
    }

    async fn compact_table(&self, key: &str) -> Result<()> {
        let due = || self.snapshot().tables.get(key).filter(|table| table.has_many_small_files()).cloned();
        if tokio::task::block_in_place(due).is_none() {
            return Ok(());
        }
        // A long change to this table must not hold up the upkeep of the others.
        let Ok(_lock) = tokio::time::timeout(LONGEST_WAIT, self.table_locks.lock(key)).await else { return Ok(()) };
        let Some(table) = due() else { return Ok(()) };
        let compacted = Arc::new(tokio::task::block_in_place(|| table.compacted(&self.builder.store))?);
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        // A write whose names changed their meaning as it began may have committed without the lock.
        if !draft.tables.get(key).is_some_and(|now| Arc::ptr_eq(now, &table)) {
            return Ok(());
        }
        draft.tables.insert(key.to_owned(), compacted);
        writer.commit(draft)
    }
}
