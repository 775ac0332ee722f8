//! Generates the benchmark's tables. At scale 1, `lineorder` has 6,000,000 rows.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use base::error::Result;
use chrono::{Datelike, NaiveDate};
use datafusion::arrow::array::{ArrayRef, Int32Array, Int64Array, RecordBatch, StringArray};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use fastrand::Rng;

use super::{REGIONS, city};

pub const TABLES: [&str; 5] = ["date", "customer", "supplier", "part", "lineorder"];
const BATCH_ROWS: usize = 65_536;
/// 1992 to 1998. Orders stop 151 days before the end.
const DAYS: usize = 2_557;
const ORDER_DAYS: usize = DAYS - 151;
const LINES_PER_ORDER: usize = 4;

const SEGMENTS: [&str; 5] = ["AUTOMOBILE", "BUILDING", "FURNITURE", "HOUSEHOLD", "MACHINERY"];
const PRIORITIES: [&str; 5] = ["1-URGENT", "2-HIGH", "3-MEDIUM", "4-NOT SPECIFIED", "5-LOW"];
const SHIP_MODES: [&str; 7] = ["AIR", "FOB", "MAIL", "RAIL", "REG AIR", "SHIP", "TRUCK"];
const COLORS: [&str; 12] =
    ["amber", "azure", "coral", "cream", "green", "ivory", "khaki", "lemon", "navy", "olive", "plum", "red"];
const MATERIALS: [&str; 5] = ["BRASS", "COPPER", "NICKEL", "STEEL", "TIN"];
const CONTAINERS: [&str; 6] = ["BAG", "BOX", "CAN", "CASE", "DRUM", "JAR"];

type Columns = Vec<(String, ArrayRef)>;

fn row_count(table: &str, scale: f64) -> usize {
    let rows = match table {
        "date" => return DAYS,
        "customer" => 30_000.0 * scale,
        "supplier" => 2_000.0 * scale,
        "part" => 200_000.0 * if scale < 1.0 { scale } else { (1.0 + scale.log2()).floor() },
        _ => 6_000_000.0 * scale,
    };
    (rows.round() as usize).max(1)
}

/// Writes one of [`TABLES`] as Parquet. The same scale always gives the same rows.
pub fn write_table(table: &str, scale: f64, file: impl Write + Send) -> Result<()> {
    let count = row_count(table, scale);
    let mut random = Rng::with_seed(table.bytes().map(u64::from).sum());
    let mut batches = (0..count).step_by(BATCH_ROWS).map(|start| {
        let rows = start..count.min(start + BATCH_ROWS);
        RecordBatch::try_from_iter(match table {
            "date" => dates(rows),
            "customer" => customers(rows, &mut random),
            "supplier" => companies("s", "suppkey", "Supplier", rows, &mut random),
            "part" => parts(rows, &mut random),
            _ => order_lines(rows, scale, &mut random),
        })
    });
    let Some(first) = batches.next().transpose()? else { return Ok(()) };
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(2 * BATCH_ROWS));
    let mut writer = ArrowWriter::try_new(file, first.schema(), Some(properties.build()))?;
    for batch in std::iter::once(Ok(first)).chain(batches) {
        writer.write(&batch?)?;
    }
    writer.close()?;
    Ok(())
}

fn numbers<T>(name: &str, items: &[T], value: impl FnMut(&T) -> usize) -> (String, ArrayRef) {
    (name.to_owned(), Arc::new(Int32Array::from_iter_values(items.iter().map(value).map(|n| n as i32))))
}

fn texts<T, S: AsRef<str>>(name: &str, items: &[T], value: impl FnMut(&T) -> S) -> (String, ArrayRef) {
    (name.to_owned(), Arc::new(StringArray::from_iter_values(items.iter().map(value))))
}

fn pick<'a>(choices: &[&'a str], random: &mut Rng) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn calendar() -> impl Iterator<Item = NaiveDate> {
    NaiveDate::from_yo_opt(1992, 1).unwrap_or_default().iter_days().take(DAYS)
}

fn date_key(day: &NaiveDate) -> usize {
    day.year() as usize * 10_000 + day.month() as usize * 100 + day.day() as usize
}

fn dates(rows: Range<usize>) -> Columns {
    let days: Vec<NaiveDate> = calendar().take(rows.end).skip(rows.start).collect();
    let shown = |name: &str, format: &str| texts(name, &days, |day| day.format(format).to_string());
    let season = |day: &NaiveDate| match day.month() {
        1..=3 => "Winter",
        4 => "Spring",
        5..=8 => "Summer",
        9 | 10 => "Fall",
        _ => "Christmas",
    };
    vec![
        numbers("d_datekey", &days, date_key),
        shown("d_date", "%B %-d, %Y"),
        shown("d_dayofweek", "%A"),
        shown("d_month", "%B"),
        numbers("d_year", &days, |day| day.year() as usize),
        numbers("d_yearmonthnum", &days, |day| date_key(day) / 100),
        shown("d_yearmonth", "%b%Y"),
        numbers("d_daynuminweek", &days, |day| day.weekday().number_from_sunday() as usize),
        numbers("d_daynuminmonth", &days, |day| day.day() as usize),
        numbers("d_daynuminyear", &days, |day| day.ordinal() as usize),
        numbers("d_monthnuminyear", &days, |day| day.month() as usize),
        numbers("d_weeknuminyear", &days, |day| day.ordinal0() as usize / 7 + 1),
        texts("d_sellingseason", &days, season),
        numbers("d_weekdayfl", &days, |day| usize::from(day.weekday().number_from_monday() <= 5)),
    ]
}

fn companies(prefix: &str, key: &str, title: &str, rows: Range<usize>, random: &mut Rng) -> Columns {
    let places: Vec<(usize, usize, usize)> =
        rows.map(|row| (row + 1, random.usize(..25), random.usize(..10))).collect();
    let name = |column: &str| format!("{prefix}_{column}");
    let nation = |number: usize| REGIONS[number / 5].1[number % 5];
    vec![
        numbers(&name(key), &places, |place| place.0),
        texts(&name("name"), &places, |place| format!("{title}#{:09}", place.0)),
        texts(&name("address"), &places, |_| {
            (0..random.usize(10..25)).map(|_| random.alphanumeric()).collect::<String>()
        }),
        texts(&name("city"), &places, |place| city(nation(place.1), place.2)),
        texts(&name("nation"), &places, |place| nation(place.1)),
        texts(&name("region"), &places, |place| REGIONS[place.1 / 5].0),
        texts(&name("phone"), &places, |place| {
            format!("{}-{}-{}", 10 + place.1, random.u32(100..1_000), random.u32(1_000_000..10_000_000))
        }),
    ]
}

fn customers(rows: Range<usize>, random: &mut Rng) -> Columns {
    let segments = texts("c_mktsegment", &vec![(); rows.len()], |()| pick(&SEGMENTS, random));
    companies("c", "custkey", "Customer", rows, random).into_iter().chain([segments]).collect()
}

fn parts(rows: Range<usize>, random: &mut Rng) -> Columns {
    let parts: Vec<[usize; 4]> =
        rows.map(|row| [row + 1, random.usize(1..=5), random.usize(1..=5), random.usize(1..=40)]).collect();
    vec![
        numbers("p_partkey", &parts, |part| part[0]),
        texts("p_name", &parts, |_| format!("{} {}", pick(&COLORS, random), pick(&COLORS, random))),
        texts("p_mfgr", &parts, |[_, maker, ..]| format!("MFGR#{maker}")),
        texts("p_category", &parts, |[_, maker, category, _]| format!("MFGR#{maker}{category}")),
        texts("p_brand1", &parts, |[_, maker, category, brand]| format!("MFGR#{maker}{category}{brand}")),
        texts("p_color", &parts, |_| pick(&COLORS, random)),
        texts("p_type", &parts, |_| pick(&MATERIALS, random)),
        numbers("p_size", &parts, |_| random.usize(1..=50)),
        texts("p_container", &parts, |_| pick(&CONTAINERS, random)),
    ]
}

#[derive(Clone, Copy, Default)]
struct Line {
    row: usize,
    customer: usize,
    day: usize,
    priority: &'static str,
    part: usize,
    quantity: usize,
    discount: usize,
}

impl Line {
    /// TPC-H's retail price, in cents.
    fn unit_price(&self) -> usize {
        90_000 + (self.part / 10) % 20_001 + 100 * (self.part % 1_000)
    }

    fn price(&self) -> usize {
        self.quantity * self.unit_price()
    }
}

fn order_lines(rows: Range<usize>, scale: f64, random: &mut Rng) -> Columns {
    let [customers, suppliers, parts] = ["customer", "supplier", "part"].map(|table| row_count(table, scale));
    let keys: Vec<usize> = calendar().map(|day| date_key(&day)).collect();
    let mut order = Line::default();
    let line = |row: usize| {
        if row.is_multiple_of(LINES_PER_ORDER) {
            order = Line {
                customer: random.usize(1..=customers),
                day: random.usize(..ORDER_DAYS),
                priority: pick(&PRIORITIES, random),
                ..order
            };
        }
        Line {
            row,
            part: random.usize(1..=parts),
            quantity: random.usize(1..=50),
            discount: random.usize(0..=10),
            ..order
        }
    };
    let lines: Vec<Line> = rows.map(line).collect();
    let totals: Vec<usize> = lines
        .chunks(LINES_PER_ORDER)
        .flat_map(|order| std::iter::repeat_n(order.iter().map(Line::price).sum(), order.len()))
        .collect();
    let order_keys = Int64Array::from_iter_values(lines.iter().map(|line| (line.row / LINES_PER_ORDER + 1) as i64));
    vec![
        ("lo_orderkey".to_owned(), Arc::new(order_keys)),
        numbers("lo_linenumber", &lines, |line| line.row % LINES_PER_ORDER + 1),
        numbers("lo_custkey", &lines, |line| line.customer),
        numbers("lo_partkey", &lines, |line| line.part),
        numbers("lo_suppkey", &lines, |_| random.usize(1..=suppliers)),
        numbers("lo_orderdate", &lines, |line| keys[line.day]),
        texts("lo_orderpriority", &lines, |line| line.priority),
        numbers("lo_shippriority", &lines, |_| 0),
        numbers("lo_quantity", &lines, |line| line.quantity),
        numbers("lo_extendedprice", &lines, Line::price),
        numbers("lo_ordtotalprice", &totals, |total| *total),
        numbers("lo_discount", &lines, |line| line.discount),
        numbers("lo_revenue", &lines, |line| line.price() * (100 - line.discount) / 100),
        numbers("lo_supplycost", &lines, |line| line.unit_price() * 6 / 10),
        numbers("lo_tax", &lines, |_| random.usize(0..=8)),
        numbers("lo_commitdate", &lines, |line| keys[line.day + random.usize(30..=90)]),
        texts("lo_shipmode", &lines, |_| pick(&SHIP_MODES, random)),
    ]
}
