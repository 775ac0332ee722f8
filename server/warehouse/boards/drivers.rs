//! What drives a measure. A tree on a sample proposes segments, and a query over all rows measures them.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::fold_case;
use boards::{Board, Field, Filter, PerRow, Source};
use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use itertools::Itertools;
use models::{Feature, Restriction, find_segments, scale_of};
use serde::Serialize;
use utoipa::ToSchema;

use super::Viewer;
use crate::{Query, Warehouse};

/// A tree is grown from about this many values at most.
const VALUES_SAMPLED: f64 = 4e6;
const MOST_FEATURES: usize = 64;

#[derive(Serialize, ToSchema)]
pub struct Drivers {
    measure: String,
    /// True for a sum or a count, whose `rate` is the measure per row. Any other's is the measure itself.
    per_row: bool,
    baseline: Level,
    /// They are disjoint. Those that differ most from the baseline, for their size, come first.
    segments: Vec<Segment>,
    /// The columns that were tried.
    features: Vec<String>,
    warnings: Vec<String>,
}

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub struct Level {
    rows: u64,
    #[schema(required)]
    value: Option<f64>,
    #[schema(required)]
    rate: Option<f64>,
}

#[derive(Serialize, ToSchema)]
pub struct Segment {
    conditions: Vec<String>,
    filters: Vec<Filter>,
    /// Of the baseline's rows.
    share: f64,
    #[serde(flatten)]
    level: Level,
}

fn as_filter(Restriction { feature, among, not_among, from, below, or_null }: Restriction) -> Filter {
    Filter { among, not_in: not_among, from, to: below, or_null: or_null.then_some(true), ..Filter::on(&feature) }
}

impl Warehouse {
    pub async fn drivers(
        self: &Arc<Self>,
        board: Arc<Board>,
        measure: String,
        features: Option<Vec<String>>,
        filters: &[Filter],
        viewer: &Viewer,
    ) -> Result<Drivers> {
        let per_row = PerRow::of(board.measure(&measure)?).ok_or_else(|| {
            Kind::InvalidRequest
                .error(format!("\"{measure}\" has no value for each row, so no kind of row can drive it"))
                .hint("Pick a sum, a mean, a count of some rows, or a ratio of those.")
        })?;
        let source = self.bind_board(board, viewer).await?;
        let filters = self.settled(&source, filters, viewer).await?;
        let were_named = features.is_some();
        let mut fields = candidates(&source, &measure, features, viewer)?;
        let mut warnings = Vec::from_iter(
            (fields.len() > MOST_FEATURES).then(|| format!("only the first {MOST_FEATURES} columns were tried")),
        );
        fields.truncate(MOST_FEATURES);

        // These are asked once, so they stay out of the workload.
        let run = |sql| self.all_rows(Query { use_views: false, ..viewer.query(sql) });
        let levels = async |segments: &[Vec<Filter>]| {
            levels(&run(source.segments(&measure, &filters, segments)?).await?.batch, per_row.is_total)
        };
        let baseline = levels(&[]).await?.pop().unwrap_or_default().1;
        let share = VALUES_SAMPLED / (baseline.rows as f64 * (fields.len() + 2) as f64);
        let sample = run(source.sample(&fields, &per_row, &filters, share)?).await?.batch;
        let feature =
            |own: &&Field| Feature { name: own.name.clone(), is_wanted: were_named || source.board.shows(&own.name) };
        let features = fields.iter().map(feature).collect_vec();
        let wanted = features.iter().filter(|own| own.is_wanted).map(|own| own.name.clone()).collect_vec();
        let found = self.lanes.run(async move { find_segments(&sample, &features) }).await?;
        let untried = wanted.iter().filter(|name| !found.features.contains(name));
        warnings.extend(untried.map(|name| format!("\"{name}\" has too many values to be tried")));

        let found_filters =
            found.segments.into_iter().map(|own| own.into_iter().map(as_filter).collect_vec()).collect_vec();
        let measured = if found_filters.is_empty() { Vec::new() } else { levels(&found_filters).await? };
        let segment = |(place, level): (Option<usize>, Level)| {
            let filters = found_filters.get(place?)?.clone();
            let conditions = filters.iter().flat_map(Filter::conditions).collect();
            Some(Segment { conditions, filters, share: level.rows as f64 / baseline.rows as f64, level })
        };
        let distance = |own: &Segment| {
            own.level.rate.zip(baseline.rate).map_or(0.0, |(own, all)| (own - all).abs()) * own.share.sqrt()
        };
        let segments = measured.into_iter().filter_map(segment).sorted_by(|a, b| distance(b).total_cmp(&distance(a)));
        let segments = segments.collect();
        Ok(Drivers { measure, per_row: per_row.is_total, baseline, segments, features: found.features, warnings })
    }
}

/// Unless they are named: all but those that the measure reads, since they explain it and tell nothing.
fn candidates<'a>(
    source: &'a Source,
    measure: &str,
    named: Option<Vec<String>>,
    viewer: &Viewer,
) -> Result<Vec<&'a Field>> {
    let board = &source.board;
    if let Some(named) = named {
        let named = named.iter().unique_by(|name| fold_case(name));
        return named.map(|name| viewer.check_may_use(board, name).and_then(|()| source.field(name))).collect();
    }
    let measured = board.columns_measured(measure);
    let is_usable = |field: &&Field| {
        scale_of(&field.data_type).is_some()
            && !measured.contains(&fold_case(&field.name))
            && viewer.check_may_use(board, &field.name).is_ok()
    };
    Ok(source.fields.iter().filter(is_usable).sorted_by_key(|field| !board.shows(&field.name)).collect())
}

/// Each with the place of its segment.
fn levels(rows: &datafusion::arrow::array::RecordBatch, is_total: bool) -> Result<Vec<(Option<usize>, Level)>> {
    let numbers = |column| -> Result<Vec<Option<f64>>> {
        Ok(cast(rows.column(column), &DataType::Float64)?.as_primitive::<Float64Type>().iter().collect())
    };
    let level = |(place, rows, value): (Option<f64>, Option<f64>, Option<f64>)| {
        let rows = rows.unwrap_or(0.0);
        let rate = if is_total { Some(value.unwrap_or(0.0) / rows) } else { value };
        (place.map(|own| own as usize), Level { rows: rows as u64, value, rate: rate.filter(|own| own.is_finite()) })
    };
    Ok(itertools::izip!(numbers(0)?, numbers(1)?, numbers(2)?).map(level).collect())
}
