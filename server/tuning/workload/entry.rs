//! What the log knows about one query shape.

use datafusion::logical_expr::Expr;
use itertools::Itertools;
use router::{RoutedAggregate, Star};
use serde::{Deserialize, Serialize};
use sql::Sql;
use views::Relationship;

use super::LoggedQuery;
use super::habit::Habit;

const MAX_SAMPLES: usize = 32;
/// A shape keeps at least one sample, however long.
const MAX_SAMPLE_BYTES: usize = 64 << 10;
/// Weights fade in steps, so that counts taken within one are exact.
const FADE_STEP_SECONDS: f64 = 300.0;
/// Old habits fade to almost nothing, and still keep views that nothing else needs the room for.
const FAINTEST: f64 = 1e-6;
const MAX_TEXT_CHARS: usize = 200;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    /// How often it was asked, in all.
    pub frequency: f64,
    /// Its recent literals. The latest is last.
    pub samples: Vec<Sample>,
    pub attributes: Vec<String>,
    pub measures: Vec<String>,
    /// Those of the first query with this shape.
    pub predicates: Vec<String>,
    pub relationships: Vec<Relationship>,
    /// The times that it ran, and those on which every aggregate came from a view.
    pub runs: u64,
    pub hits: u64,
    pub rows_read: u64,
    pub elapsed_ms: f64,
    /// Where its latest query went, and why if that was the base tables.
    pub view: Option<String>,
    pub reason: Option<String>,
    pub last_rows: u64,
    /// The weight of its queries that missed, or would have, since the last one that hit.
    pub missed: f64,
    pub last_seen: f64,
    /// The saved board that it is a tile of.
    #[serde(skip)]
    pub board: Option<String>,
    faded_at: f64,
    habit: Habit,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sample {
    pub sql: Sql,
    /// Its share of the shape's fading frequency.
    pub weight: f64,
}

impl Entry {
    pub(super) fn new(logged: &LoggedQuery, now: f64) -> Self {
        let texts = |parts: fn(&Star) -> Vec<&Expr>| {
            let stars = logged.aggregations.iter().flat_map(|aggregation| &aggregation.star);
            let of_star = |star: &std::sync::Arc<Star>| {
                parts(star).into_iter().map(|part| shortened(star.tree.brief(part, &star.schema))).collect_vec()
            };
            stars.flat_map(of_star).unique().collect()
        };
        Self {
            attributes: texts(|star| star.groups.iter().chain(conditions(star).flat_map(columns)).collect()),
            measures: texts(|star| star.aggregates.iter().collect()),
            predicates: texts(|star| conditions(star).collect()),
            relationships: logged
                .aggregations
                .iter()
                .flat_map(|aggregation| &aggregation.star)
                .flat_map(|star| star.tree.relationships())
                .collect(),
            faded_at: now,
            ..Self::default()
        }
    }

    /// Its latest query.
    pub fn sql(&self) -> Sql {
        self.samples.last().map(|sample| sample.sql.clone()).unwrap_or_default()
    }

    /// The frequency that tuning goes by. It halves every hour, down to what the shape's habit weighs.
    pub fn weight(&self) -> f64 {
        self.habit.weight(self.faded_at).max(self.samples.iter().map(|sample| sample.weight).sum())
    }

    pub(super) fn due(&self, now: f64) -> f64 {
        self.habit.due(now)
    }

    pub fn cost(&self) -> f64 {
        self.weight() * self.last_rows as f64
    }

    /// Notes the routes of its latest query.
    pub fn went_by(&mut self, aggregations: &[RoutedAggregate]) {
        let routes = || aggregations.iter().filter(|one| one.is_reported()).map(|one| &one.route);
        self.view = routes().find_map(|route| route.view.clone());
        self.reason = routes().find_map(|route| route.reason.clone());
        if routes().next().is_none() {
            self.reason = Some("it has no aggregate, so it reads the fragments of its tables and no view".to_owned());
        }
        self.last_rows = routes().map(|route| route.rows_scanned).sum();
    }

    pub(super) fn sample_bytes(&self) -> usize {
        let params = |sql: &Sql| sql.params.iter().map(|param| param.as_str().map_or(8, str::len)).sum::<usize>();
        self.samples.iter().map(|sample| sample.sql.text.len() + params(&sample.sql)).sum()
    }

    pub(super) fn fade(&mut self, now: f64) {
        let seconds = ((now - self.faded_at) / FADE_STEP_SECONDS).floor() * FADE_STEP_SECONDS;
        if seconds > 0.0 {
            let share = base::clock::share_left_after(seconds);
            self.samples.iter_mut().for_each(|sample| sample.weight = (sample.weight * share).max(FAINTEST));
            self.missed *= share;
            self.faded_at += seconds;
        }
    }

    pub(super) fn add(&mut self, LoggedQuery { sql, aggregations, frequency, elapsed_ms }: LoggedQuery, now: f64) {
        self.fade(now);
        self.frequency += frequency;
        self.last_seen = now;
        self.habit.add(frequency, now);
        self.went_by(&aggregations);
        self.missed = if self.reason.is_some() { self.missed + frequency } else { 0.0 };
        if let Some(elapsed_ms) = elapsed_ms {
            self.runs += 1;
            self.hits += u64::from(self.reason.is_none());
            self.rows_read += self.last_rows;
            self.elapsed_ms += elapsed_ms;
        }

        let earlier = self
            .samples
            .iter()
            .position(|sample| sample.sql == sql)
            .map_or(0.0, |place| self.samples.remove(place).weight);
        self.samples.push(Sample { sql, weight: earlier + frequency });
        while self.samples.len() > MAX_SAMPLES || (self.samples.len() > 1 && self.sample_bytes() > MAX_SAMPLE_BYTES) {
            self.drop_a_sample();
        }
    }

    /// Drops the lightest of the older half, and spreads its weight evenly over the rest.
    fn drop_a_sample(&mut self) {
        let older = &self.samples[..self.samples.len() / 2];
        let lightest = older.iter().position_min_by(|a, b| a.weight.total_cmp(&b.weight)).unwrap_or(0);
        let share = self.samples.remove(lightest).weight / self.samples.len() as f64;
        self.samples.iter_mut().for_each(|sample| sample.weight += share);
    }
}

fn conditions(star: &Star) -> impl Iterator<Item = &Expr> {
    star.filters.iter().filter(|filter| !star.tree.is_matched_flag(filter))
}

fn columns(expr: &Expr) -> Vec<&Expr> {
    use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
    let mut found = Vec::new();
    let _ = expr.apply(|part| {
        found.extend(part.try_as_col().map(|_| part));
        Ok(TreeNodeRecursion::Continue)
    });
    found
}

fn shortened(text: String) -> String {
    text.char_indices().nth(MAX_TEXT_CHARS).map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
}
