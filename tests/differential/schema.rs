//! A snowflake with NULLs, orphans, duplicate keys, NaN and skew, in amounts that each seed picks.
//!
//! `f` is the fact table. It refers to `place` in two roles, which refers to `zone`, and to `item`
//! by a composite key.

use fastrand::Rng;
use itertools::Itertools;

pub const WORDS: [&str; 9] = ["ant", "Ant", "bee", "be%", "it''s", "", "élan", "zebra", "10"];
pub const FLOATS: [&str; 9] = ["0.0", "-0.0", "1.5", "-2.25", "100.0", "0.5", "'NaN'", "'Infinity'", "'-Infinity'"];
pub const PLACES: i64 = 12;

struct Values<'a> {
    random: &'a mut Rng,
    null_percent: u8,
    is_skewed: bool,
}

pub fn date(day: i64) -> String {
    (chrono::NaiveDate::from_ymd_opt(2019, 11, 1).unwrap() + chrono::TimeDelta::days(day)).to_string()
}

impl<'a> Values<'a> {
    fn new(random: &'a mut Rng) -> Self {
        Self { null_percent: [0, 5, 25][random.usize(..3)], is_skewed: random.bool(), random }
    }

    fn below(&mut self, limit: i64) -> i64 {
        let share = self.random.f64();
        ((if self.is_skewed { share.powi(3) } else { share }) * limit as f64) as i64
    }

    fn or_null(&mut self, value: impl FnOnce(&mut Self) -> String) -> String {
        if self.random.u8(..100) < self.null_percent { "NULL".to_owned() } else { value(self) }
    }

    fn integer(&mut self, low: i64, count: i64) -> String {
        self.or_null(|values| (low + values.below(count)).to_string())
    }

    fn word(&mut self) -> String {
        self.or_null(|values| format!("'{}'", WORDS[values.below(WORDS.len() as i64) as usize]))
    }

    fn fact(&mut self) -> String {
        let has_specials = self.random.u8(..20) == 0;
        let cells = [
            self.integer(0, PLACES + 2),
            self.integer(0, PLACES + 2),
            self.integer(0, 4),
            self.or_null(|values| format!("'k{}'", values.below(3))),
            self.integer(-3, 12),
            self.word(),
            self.or_null(|values| values.random.bool().to_string()),
            self.or_null(|values| {
                format!("cast({} as double)", FLOATS[values.random.usize(..if has_specials { 9 } else { 6 })])
            }),
            self.or_null(|values| format!("'{}'", date(values.random.i64(0..500)))),
            self.or_null(|values| {
                format!("'{} {:02}:{:02}:00'", date(values.random.i64(0..120)), values.below(24), 30 * values.below(2))
            }),
            self.random.i64(0..200).to_string(),
            self.integer(-1_000, 1_000_000),
            self.or_null(|values| format!("{}.{:02}", values.random.i64(-50..500), values.below(100))),
            self.or_null(|values| format!("{:?}", values.random.i64(-4_000..4_000) as f64 / 8.0)),
            self.or_null(|values| format!("'u{}'", values.below(300))),
            // Around the day on which New York's clocks go forward.
            self.or_null(|values| format!("'{} {:02}:40:00+00'", date(values.random.i64(118..132)), values.below(24))),
        ];
        format!("({})", cells.join(", "))
    }

    fn place(&mut self, id: i64) -> String {
        format!("({id}, {}, {}, {})", self.word(), self.integer(0, 5), self.integer(1, 6))
    }
}

fn insert(table: &str, mut rows: impl Iterator<Item = String>) -> String {
    format!("insert into {table} values {}", rows.join(", "))
}

pub fn create(random: &mut Rng) -> Vec<String> {
    let (rows, has_duplicate_item) = (random.usize(500..900), random.u8(..5) == 0);
    let mut values = Values::new(random);
    let items = (0..3).cartesian_product(0..3).chain(has_duplicate_item.then_some((1, 1)));
    let fact_columns = "src bigint, dst integer, item integer, kind varchar, n integer, s varchar, b boolean, x double, d date, \
                        ts timestamp, qty integer, amount bigint, price decimal(10,2), weight double, buyer varchar, \
                        seen timestamptz";
    let tables = [
        ("f", fact_columns, insert("f", (0..rows).map(|_| values.fact()))),
        (
            "place",
            "id bigint, name varchar, zone_id integer, size integer",
            insert("place", (0..PLACES).map(|id| values.place(id))),
        ),
        (
            "zone",
            "zone_id integer, label varchar",
            insert("zone", (0..4).map(|id| format!("({id}, {})", values.word()))),
        ),
        (
            "item",
            "item integer, kind varchar, family varchar",
            insert("item", items.map(|(id, kind)| format!("({id}, 'k{kind}', {})", values.word()))),
        ),
    ];
    let statements = |(name, columns, rows)| {
        [format!("drop table if exists {name}"), format!("create table {name} ({columns})"), rows]
    };
    tables.into_iter().flat_map(statements).collect()
}

pub fn change(random: &mut Rng) -> String {
    let (choice, number) = (random.u8(..18), random.i64(0..9));
    let mut values = Values::new(random);
    match choice {
        0..=2 => insert("f", (0..1 + number * 10).map(|_| values.fact())),
        3 => format!("delete from f where n = {} or qty > 190", number - 3),
        4 => format!("delete from f where amount is null or s = {}", values.word()),
        5 => format!("update f set amount = amount + 7, s = {}, buyer = 'new' where qty % 9 = {number}", values.word()),
        6 => format!("update f set src = {number}, price = NULL where dst = {number}"),
        // It adopts orphans.
        7 => insert("place", [values.place(PLACES + number % 2)].into_iter()),
        8 => format!("update place set name = {}, zone_id = 1 where id = {number}", values.word()),
        9 => format!("update place set id = id + 100 where id = {number}"),
        10 => format!("update zone set label = {} where zone_id = {}", values.word(), number % 4),
        11 => format!("update item set family = {} where item = {}", values.word(), number % 3),
        12 => format!(
            "create or replace table place as select * replace (cast(case when id = {number} then 9 else size end as integer) as size) from place"
        ),
        13 => "delete from place where id in (select id from place group by id having count(*) > 1)".to_owned(),
        14 => format!("update f set weight = weight + 0.5 where n = {number}"),
        15 => format!("insert into f select * from f where n = {number}"),
        16 => format!("delete from f where qty % 50 = {number}"),
        _ => format!("delete from zone where zone_id = {}", number % 4),
    }
}
