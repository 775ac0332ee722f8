//! Drift, with a clock that the test moves.

use std::sync::atomic::{AtomicU64, Ordering};

use base::jobs::State;
use router::Route;
use tuning::Decision;

use super::*;
use crate::{Access, Caller, Config, Query};

const BY_A: &str = "select sum(v) from t where a = ?";
const BY_B: &str = "select sum(v) from t where b = ?";
const HOUR: u64 = 3_600;

struct Bench {
    warehouse: Arc<Warehouse>,
    triggers: Triggers,
    seconds: Arc<AtomicU64>,
    _folder: tempfile::TempDir,
}

impl Bench {
    /// `a` and `b` have 499 and 503 values, and nearly every pair of them is a group of its own.
    async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let seconds = Arc::new(AtomicU64::new(0));
        let now = seconds.clone();
        let clock = Arc::new(move || now.load(Ordering::Relaxed) as f64);
        let config = Config {
            data: folder.path().into(),
            store: None,
            cluster: None,
            budget: None,
            memory: 1 << 30,
            query_timeout: Duration::MAX,
            slow_query: Duration::MAX,
            auto_tune: true,
            clock,
        };
        let warehouse = Warehouse::open(config).await.unwrap();
        warehouse.start_following(&tokio::runtime::Handle::current());
        let bench = Self { warehouse, triggers: Triggers::default(), seconds, _folder: folder };
        bench
            .run("create table t as select value % 499 as a, value % 503 as b, value % 7 as v from range(30000)")
            .await;
        bench
    }

    async fn run(&self, sql: &str) -> Option<Route> {
        self.warehouse.query(Query::new(sql.into(), Access::Write, Caller::HTTP)).await.unwrap().routes.pop()
    }

    /// Asks with varied literals, and returns the last route.
    async fn ask(&self, shape: &str, times: u32) -> Route {
        let mut last = None;
        for time in 0..times {
            last = self.run(&shape.replace('?', &(time * 37 % 499).to_string())).await;
        }
        last.unwrap()
    }

    /// The decision, if the tuner found cause to plan.
    async fn tune(&mut self) -> Option<Decision> {
        match self.warehouse.tune(&mut self.triggers).await?.state {
            State::Done(decision) => Some(serde_json::from_value(decision).unwrap()),
            other => panic!("{other:?}"),
        }
    }

    fn wait(&self, seconds: u64) {
        self.seconds.fetch_add(seconds, Ordering::Relaxed);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_odd_query_builds_nothing_and_a_steady_workload_builds_once() {
    let mut bench = Bench::new().await;
    bench.ask(BY_B, 1).await;
    assert!(bench.tune().await.is_none());
    bench.ask(BY_A, 10).await;
    assert_eq!(bench.tune().await.unwrap().added.len(), 1);
    for _ in 0..3 {
        assert!(bench.ask(BY_A, 25).await.view.is_some());
        bench.wait(HOUR);
        assert!(bench.tune().await.is_none());
    }
    assert!(bench.ask(BY_B, 1).await.view.is_none());
}

#[tokio::test(flavor = "multi_thread")]
async fn alternating_workloads_that_both_fit_do_not_thrash() {
    let mut bench = Bench::new().await;
    for shape in [BY_A, BY_B] {
        bench.ask(shape, 10).await;
        let decision = bench.tune().await.unwrap();
        assert_eq!((decision.added.len(), decision.dropped.len()), (1, 0));
        bench.wait(24 * HOUR);
    }
    for shape in [BY_A, BY_B, BY_A] {
        assert!(bench.ask(shape, 25).await.view.is_some());
        assert!(bench.tune().await.is_none());
        bench.wait(24 * HOUR);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_habit_gives_way_when_only_one_view_fits() {
    let mut bench = Bench::new().await;
    bench.ask(BY_A, 30).await;
    bench.tune().await.unwrap();
    bench.warehouse.set_tuning(None, Some(bench.warehouse.snapshot().view_bytes() * 3 / 2)).await.unwrap();
    bench.ask(BY_B, 5).await;
    assert_eq!(bench.tune().await.unwrap().dropped.len(), 0);
    bench.wait(8 * HOUR);
    bench.ask(BY_B, 10).await;
    assert_eq!(bench.tune().await.unwrap().dropped, ["v1"]);
    assert!(bench.ask(BY_B, 1).await.view.is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_view_whose_predicates_have_moved_is_cut_anew() {
    let mut bench = Bench::new().await;
    bench.ask("select max(v) from t where a = ? and b + ? >= 0", 10).await;
    bench.tune().await.unwrap();
    bench.wait(24 * HOUR);
    assert!(bench.tune().await.is_none());
    let moved = "select max(v) from t where b = ? and a + ? >= 0";
    assert!(bench.ask(moved, 25).await.rows_scanned > 15_000);
    let decision = bench.tune().await.unwrap();
    assert_eq!((decision.recut, decision.added.len()), (vec!["v1".to_owned()], 0), "{}", decision.trigger);
    assert!(bench.ask(moved, 1).await.rows_scanned < 5_000);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_that_changes_often_gets_fewer_views_and_a_pause_gets_none() {
    let mut bench = Bench::new().await;
    for _ in 0..100 {
        bench.warehouse.changes.count("t", tuning::Change::Rows { removed: 0.0, added: 0.05 });
    }
    bench.ask(BY_A, 5).await;
    bench.ask(BY_B, 25).await;
    bench.warehouse.set_tuning(Some(true), None).await.unwrap();
    assert!(bench.tune().await.is_none());
    bench.warehouse.set_tuning(Some(false), None).await.unwrap();
    let decision = bench.tune().await.unwrap();
    assert_eq!(decision.steps.iter().map(|step| step.attributes.join(",")).collect::<Vec<_>>(), ["b"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_daily_and_a_weekly_habit_get_their_view_back_before_they_are_due() {
    for days in [1, 7] {
        let mut bench = Bench::new().await;
        bench.ask(BY_A, 30).await;
        bench.tune().await.unwrap();
        bench.ask(BY_A, 1).await;
        bench.warehouse.set_tuning(None, Some(bench.warehouse.snapshot().view_bytes() * 3 / 2)).await.unwrap();
        bench.wait((24 * days - 16) * HOUR);
        bench.ask(BY_B, 10).await;
        assert_eq!(bench.tune().await.unwrap().dropped, ["v1"]);
        assert!(bench.tune().await.is_none());
        bench.wait(15 * HOUR);
        assert_eq!(bench.tune().await.unwrap().added.len(), 1, "after {days} days");
        assert!(bench.ask(BY_A, 1).await.view.is_some());
    }
}
