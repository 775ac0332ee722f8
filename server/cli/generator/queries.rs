//! The benchmark's 13 queries. Each variant has other literals, of the same selectivity.

use fastrand::Rng;

use super::{REGIONS, city};

const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// Each query's name and SQL. The same number always gives the same literals.
pub fn variants(number: u64) -> Vec<(&'static str, String)> {
    let mut random = Rng::with_seed(number.wrapping_mul(0x9E37_79B9_7F4A_7C15));
    let flights = [discounts(&mut random), brands(&mut random), places(&mut random), profits(&mut random)];
    flights.concat()
}

fn region(random: &mut Rng) -> &'static str {
    REGIONS[random.usize(..5)].0
}

fn nation(random: &mut Rng) -> &'static str {
    REGIONS[random.usize(..5)].1[random.usize(..5)]
}

fn category(random: &mut Rng) -> String {
    format!("MFGR#{}{}", random.u8(1..=5), random.u8(1..=5))
}

fn discounts(random: &mut Rng) -> Vec<(&'static str, String)> {
    let mut query = |when: fn(u32, &mut Rng) -> String, has_quantity_range: bool| {
        let when = when(random.u32(1992..=1997), random);
        let discount = random.u8(0..=8);
        let quantity = random.u8(1..=41);
        let quantity = if has_quantity_range {
            format!("between {quantity} and {}", quantity + 9)
        } else {
            format!("< {}", 20 + quantity % 11)
        };
        format!(
            "select sum(lo_extendedprice * lo_discount) as revenue from lineorder, date where lo_orderdate = d_datekey and {when} \
             and lo_discount between {discount} and {} and lo_quantity {quantity}",
            discount + 2
        )
    };
    vec![
        ("Q1.1", query(|year, _| format!("d_year = {year}"), false)),
        ("Q1.2", query(|year, random| format!("d_yearmonthnum = {year}{:02}", random.u8(1..=12)), true)),
        ("Q1.3", query(|year, random| format!("d_weeknuminyear = {} and d_year = {year}", random.u8(1..=52)), true)),
    ]
}

fn brands(random: &mut Rng) -> Vec<(&'static str, String)> {
    let mut query = |parts: fn(String, u8) -> String| {
        let parts = parts(category(random), 10 * random.u8(1..=3) + random.u8(0..=2));
        format!(
            "select sum(lo_revenue) as revenue, d_year, p_brand1 from lineorder, date, part, supplier where lo_orderdate = d_datekey \
             and lo_partkey = p_partkey and lo_suppkey = s_suppkey and {parts} and s_region = '{}' \
             group by d_year, p_brand1 order by d_year, p_brand1",
            region(random)
        )
    };
    vec![
        ("Q2.1", query(|category, _| format!("p_category = '{category}'"))),
        (
            "Q2.2",
            query(|category, brand| format!("p_brand1 between '{category}{brand}' and '{category}{}'", brand + 7)),
        ),
        ("Q2.3", query(|category, brand| format!("p_brand1 = '{category}{}'", brand + 5))),
    ]
}

fn places(random: &mut Rng) -> Vec<(&'static str, String)> {
    let query = |level: &str, filter: String, when: String| {
        format!(
            "select c_{level}, s_{level}, d_year, sum(lo_revenue) as revenue from customer, lineorder, supplier, date \
             where lo_custkey = c_custkey and lo_suppkey = s_suppkey and lo_orderdate = d_datekey and {filter} and {when} \
             group by c_{level}, s_{level}, d_year order by d_year asc, revenue desc"
        )
    };
    let years = |random: &mut Rng| {
        let first = random.u32(1992..=1993);
        format!("d_year >= {first} and d_year <= {}", first + 5)
    };
    let both = |column: &str, value: &str| format!("c_{column} = '{value}' and s_{column} = '{value}'");
    let two_cities = |random: &mut Rng| {
        let nation = nation(random);
        let first = random.usize(..10);
        let [one, other] = [first, (first + random.usize(1..10)) % 10].map(|number| city(nation, number));
        format!("(c_city = '{one}' or c_city = '{other}') and (s_city = '{one}' or s_city = '{other}')")
    };
    vec![
        ("Q3.1", query("nation", both("region", region(random)), years(random))),
        ("Q3.2", query("city", both("nation", nation(random)), years(random))),
        ("Q3.3", query("city", two_cities(random), years(random))),
        (
            "Q3.4",
            query(
                "city",
                two_cities(random),
                format!("d_yearmonth = '{}{}'", MONTHS[random.usize(..12)], random.u32(1992..=1997)),
            ),
        ),
    ]
}

fn profits(random: &mut Rng) -> Vec<(&'static str, String)> {
    let query = |groups: &str, filter: String| {
        format!(
            "select {groups}, sum(lo_revenue - lo_supplycost) as profit from date, customer, supplier, part, lineorder \
             where lo_custkey = c_custkey and lo_suppkey = s_suppkey and lo_partkey = p_partkey and lo_orderdate = d_datekey \
             and {filter} group by {groups} order by {groups}"
        )
    };
    let makers_in_region = |random: &mut Rng| {
        let region = region(random);
        let maker = random.u8(1..=4);
        format!(
            "c_region = '{region}' and s_region = '{region}' and (p_mfgr = 'MFGR#{maker}' or p_mfgr = 'MFGR#{}')",
            maker + 1
        )
    };
    let two_years = |random: &mut Rng| {
        let first = random.u32(1992..=1997);
        format!("(d_year = {first} or d_year = {})", first + 1)
    };
    let (region, nations) = REGIONS[random.usize(..5)];
    let one_nation = format!("c_region = '{region}' and s_nation = '{}'", nations[random.usize(..5)]);
    vec![
        ("Q4.1", query("d_year, c_nation", makers_in_region(random))),
        (
            "Q4.2",
            query("d_year, s_nation, p_category", format!("{} and {}", makers_in_region(random), two_years(random))),
        ),
        (
            "Q4.3",
            query(
                "d_year, s_city, p_brand1",
                format!("{one_nation} and {} and p_category = '{}'", two_years(random), category(random)),
            ),
        ),
    ]
}
