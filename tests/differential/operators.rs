//! Tessera's own operators against DataFusion's, on tables that are large enough for several cores, row groups and
//! fragments. The other differential tests have small ones.
//!
//! Both run one optimizer's plans, so that is judged by `tests/outside/nested`, against PostgreSQL.

use fastrand::Rng;
use itertools::Itertools;
use serde_json::json;

use super::compare::{first_difference, same_rows};
use super::setting;
use crate::support::Server;

const FILES: u64 = 3;
const ROWS_PER_FILE: u64 = 45_000;

/// Each file has other ranges, so a column has another width, base or dictionary in each.
fn facts(file: u64) -> String {
    let start = file * ROWS_PER_FILE;
    format!(
        "select value as id, (value / 1000)::int as day, nullif(value * 7919 % 1013, 5)::int as shop,
            value * 104729 % 70001 * {spread} as buyer, (value % 7 - 3)::smallint as qty,
            (nullif(value * 31 % 9973, 3) * 0.01)::decimal(9,2) as price,
            (value % 11)::decimal(38,2) * {wide} as huge, (value % 17 - 8)::double / 4 as ratio,
            nullif('tag ' || value % (5 + {file}), 'tag 2') as tag, 'a long note, number ' || value * 13 % 90001 as note,
            nullif(value % 3, 2) = 1 as flag, date '2024-01-01' + (value * 17 % 400)::int as due
        from range({start}, {end})",
        spread = [1, 1_000, 1i64 << 40][file as usize],
        wide = ["1", "1", "100000000000000000000"][file as usize],
        end = start + ROWS_PER_FILE,
    )
}

struct Draw(Rng);

impl Draw {
    fn one<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.0.usize(..choices.len())]
    }

    /// Each `?` becomes a small number.
    fn filled(&mut self, choices: &[&str]) -> String {
        let text = self.one(choices);
        text.chars()
            .map(|letter| if letter == '?' { self.0.u8(..12).to_string() } else { letter.to_string() })
            .collect()
    }

    fn some(&mut self, least: usize, most: usize, choices: &[&str]) -> Vec<String> {
        (0..self.0.usize(least..=most)).map(|_| self.filled(choices)).unique().collect()
    }

    fn from(&mut self) -> String {
        let join = self.filled(&[
            "join shops on shop = shops.key",
            "join shops on shop = shops.key",
            "left join shops on shop = shops.key and size > ?",
            "full join shops on shop = shops.key + 500",
            "right join shops on shop = shops.key and tag = label",
            "join shops on shop is not distinct from nullif(shops.key, 5) and qty <> size",
            "join shops on day = size and shop % 100 = shops.key / 10",
        ]);
        let tests = self.some(
            0,
            2,
            &[
                "region = 'r?'",
                "region in ('r1', 'r?') or size = ?",
                "day between ? and ?0",
                "day >= ?0",
                "tag = 'tag ?' or qty > 1",
                "note like '%ber ?%?'",
                "price * qty > ?",
                "huge > ? or flag",
                "extract(month from due) <> ?",
                "qty <> 0 and 12 / qty > 1",
                "shop in (select key from shops where size = ?)",
                "not exists (select 1 from shops s where s.key = facts.shop + 1 and s.size > facts.qty + ?)",
                "price > (select avg(size) from shops) * ?",
            ],
        );
        format!(
            "from facts {join} where {}",
            tests.iter().map(|test| format!("({test})")).chain(["true".to_owned()]).join(" and ")
        )
    }

    fn query(&mut self) -> String {
        const KEYS: &[&str] = &[
            "day",
            "shop",
            "buyer",
            "qty",
            "price",
            "huge",
            "ratio",
            "tag",
            "note",
            "flag",
            "due",
            "region",
            "label",
            "id",
            "left(note, 2?)",
            "case when qty > 0 then tag else region end",
        ];
        const CALLS: &[&str] = &[
            "count(*)",
            "count(tag)",
            "sum(price * qty)",
            "sum(huge)",
            "sum(qty + ?) - sum(2? - qty)",
            "sum(ratio)",
            "avg(price)",
            "avg(qty)",
            "min(due)",
            "max(buyer)",
            "max(huge)",
            "min(note)",
            "count(distinct shop)",
            "count(distinct tag) filter (where flag)",
            "sum(price) filter (where qty > ?)",
            "sum(case when flag then price + ? else size end)",
            "bool_or(flag)",
            "bool_and(true) filter (where id % 1? = 0)",
            "min(huge) filter (where qty > ?)",
            "max(ratio) filter (where flag)",
        ];
        let from = self.from();
        let keys = self.some(1, 3, KEYS);
        let order = keys
            .iter()
            .map(|key| format!("{key} {}", self.one(&["asc", "desc", "asc nulls first", "desc nulls last"])));
        let order = order.chain(["id".to_owned(), "shops.key".to_owned()]).join(", ");
        let calls = self.some(1, 3, CALLS);
        let by = keys.join(", ");
        let (columns, rest) = match self.0.u8(..8) {
            0 => (calls, String::new()),
            1 => ([keys, calls].concat(), format!("group by rollup ({by})")),
            2 => {
                let limit = self.filled(&["1", "1?", "?000"]);
                ([keys, vec!["id".to_owned(), "note".to_owned()]].concat(), format!("order by {order} limit {limit}"))
            }
            3 => {
                let call = self.one(&["rank()", "row_number()", "lag(tag)", "sum(price)", "max(huge)", "count(flag)"]);
                let ordered = format!("{call} over (partition by {} order by {order})", self.filled(KEYS));
                (vec!["id".to_owned(), ordered, "sum(price) over (partition by tag)".to_owned()], String::new())
            }
            _ => ([keys, calls].concat(), format!("group by {by}")),
        };
        let named = columns.iter().enumerate().map(|(place, column)| format!("{column} as c{place}")).join(", ");
        let line = (0..columns.len()).map(|place| format!("coalesce(c{place}::text, 'NULL')")).join(" || '|' || ");
        // A digest of each row stands for it. The floats are quarters, whose sums are exact in any order.
        let digest = format!("ascii(md5({line})) * ascii(right(md5({line}), 1))");
        format!("select count(*), sum({digest}) from (select {named} {from} {rest})")
    }
}

#[test]
fn the_operators_in_memory_agree_with_those_that_spill() {
    // More streams than two merge their groups in another way.
    let server = Server::with_variable("RAYON_NUM_THREADS", "3");
    server.sql(&format!("create table facts as {}", facts(0))).ok();
    (1..FILES).for_each(|file| drop(server.sql(&format!("insert into facts {}", facts(file))).ok()));
    server
        .sql("create table shops as select value as key, 'r' || value * 37 % 12 as region, nullif(value * 7 % 13, 4) as size, 'tag ' || value % 6 as label from range(1000)")
        .ok();
    let mut draw = Draw(Rng::with_seed(setting("DIFFERENTIAL_SEED").unwrap_or(0)));
    let each = setting("DIFFERENTIAL_QUERIES").map_or(12, |queries| queries / 200);
    let mut with_rows = 0;
    let mut compare = |count: u64| {
        for sql in (0..count).map(|_| draw.query()) {
            let [ours, theirs] = [server.on_base(&sql), server.spilling(&sql)];
            assert_eq!([ours.status, theirs.status], [200; 2], "{sql}\n{}\n{}", ours.text(), theirs.text());
            let [ours, theirs] = [ours, theirs].map(|reply| reply.json()["rows"].take());
            assert!(same_rows(&ours, &theirs), "{sql}\n{}", first_difference(&ours, &theirs));
            with_rows += u64::from(ours[0][0] != 0);
        }
    };
    compare(each);

    let taught = (0..12)
        .map(|n| (format!("select id from facts join shops on shop = key where region = 'r{n}' and day >= {n}0"), 1));
    server.teach(taught);
    assert_eq!(server.reselect(json!({}))["tables"][0]["table"], "facts");
    server.sql("update shops set region = 'r1' where key % 9 = 0").ok();
    server.sql("insert into shops values (1005, 'r2', 1, 'tag 1')").ok();
    compare(each);
    assert!(with_rows > each, "only {with_rows} queries had rows");
}
