//! Random aggregate queries. One seed fixes the shape, and another the literals of its filters.

mod beyond_stars;
pub mod reaching;

use fastrand::Rng;
use itertools::Itertools;

use super::schema::{FLOATS, WORDS, date};

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Integer,
    Text,
    Boolean,
    Float,
    Money,
    Date,
    Timestamp,
}

use Type::*;

type Attribute = (&'static str, Type);

const FACT_ATTRIBUTES: [Attribute; 9] = [
    ("f.n", Integer),
    ("f.src", Integer),
    ("f.s", Text),
    ("f.b", Boolean),
    ("f.x", Float),
    ("f.d", Date),
    ("f.d", Date),
    ("f.ts", Timestamp),
    ("f.price", Money),
];

/// A table, its join condition, and its attributes. The second needs the first.
const JOINS: [(&str, &str, &[Attribute]); 4] = [
    ("place o", "f.src = o.id", &[("o.name", Text), ("o.size", Integer), ("o.id", Integer)]),
    ("zone z", "z.zone_id = o.zone_id", &[("z.label", Text)]),
    ("place t", "t.id = f.dst", &[("t.name", Text), ("t.zone_id", Integer)]),
    ("item i", "f.item = i.item and i.kind = f.kind", &[("i.family", Text)]),
];

const MEASURES: [&str; 45] = [
    "count(*)",
    "count(f.amount)",
    "sum(f.amount)",
    "sum(f.qty)",
    "sum(f.price)",
    "sum(f.weight)",
    "sum(f.x)",
    "avg(f.amount)",
    "avg(f.price)",
    "avg(f.weight)",
    "min(f.amount)",
    "max(f.price)",
    "min(f.x)",
    "max(f.x)",
    "max(f.buyer)",
    "min(f.d)",
    "sum(f.amount - f.qty)",
    "sum(f.amount) - sum(f.qty)",
    "sum(f.qty + f.n)",
    "sum(f.price * f.qty)",
    "sum(cast(f.qty as double))",
    "1.0 * sum(f.amount) / nullif(count(f.price), 0)",
    "stddev(f.amount)",
    "var_pop(f.weight)",
    "var_samp(f.price)",
    "stddev_pop(f.n)",
    "bool_and(f.b)",
    "bool_or(f.qty > 150)",
    "count(distinct f.qty)",
    "count(distinct f.buyer)",
    "count(distinct f.price)",
    "count(distinct f.x)",
    "sum(distinct f.n)",
    "sum(case when f.n > 0 then f.amount / f.n end)",
    "median(f.n)",
    "median(f.weight)",
    "percentile_cont(0.25) within group (order by f.qty)",
    "percentile_disc(0.9) within group (order by f.n)",
    "percentile_disc(0.3) within group (order by f.item desc)",
    "covar_pop(f.n, f.item)",
    "regr_avgx(f.n, f.item)",
    "sum(2 * f.amount + 3)",
    "avg(f.qty - 10)",
    "sum(f.price * f.n)",
    "sum(-f.amount)",
];

pub struct Generator {
    shape: Rng,
    literals: Rng,
    attributes: Vec<Attribute>,
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl Generator {
    fn new(shape: u64, literals: u64) -> Self {
        Self { shape: Rng::with_seed(shape), literals: Rng::with_seed(literals), attributes: FACT_ATTRIBUTES.to_vec() }
    }

    pub fn query(shape: u64, literals: u64) -> String {
        Self::new(shape, literals).statement()
    }

    pub fn reaching_query(shape: u64, literals: u64) -> String {
        Self::new(shape, literals).reaching_statement()
    }

    pub fn chart_query(shape: u64, literals: u64) -> String {
        Self::new(shape, literals).chart_statement()
    }

    fn statement(&mut self) -> String {
        let (tables, join_conditions) = match self.shape.u8(..10) {
            0 => return self.nested_statement(),
            1..=3 => (self.other_tables(), Vec::new()),
            _ => self.tables(),
        };
        let groups = (0..pick(&mut self.shape, &[0, 1, 1, 1, 2, 2])).map(|_| self.group()).unique().collect_vec();
        let measures = (0..self.shape.usize(1..=3)).map(|_| self.measure()).collect_vec();
        let from = |this: &mut Self, filters: usize| {
            let filter = |_| if this.shape.u8(..8) == 0 { this.subquery_test() } else { this.predicate(2) };
            let conditions = join_conditions.iter().cloned().chain((0..filters).map(filter)).join(" and ");
            if conditions.is_empty() { format!("from {tables}") } else { format!("from {tables} where {conditions}") }
        };
        let filters = pick(&mut self.shape, &[0, 1, 1, 1, 2]);
        let (source, listed) = (from(self, filters), groups.join(", "));
        let named = |prefix: &str, exprs: &[String]| {
            exprs.iter().enumerate().map(|(index, expr)| format!("{expr} as {prefix}{index}")).collect_vec()
        };
        let items = [named("g", &groups), named("m", &measures)].concat().join(", ");
        let grouping = if groups.is_empty() { String::new() } else { format!(" group by {listed}") };
        let plain = format!("select {items} {source}{grouping}");
        match (self.shape.u8(..16), groups.first()) {
            (0, Some(_)) => format!("select distinct {} {source}", named("g", &groups).join(", ")),
            (1, Some(first)) => {
                format!("select {items}, grouping({first}) as level {source} group by rollup ({listed})")
            }
            (2, Some(_)) => format!("select {items} {source} group by cube ({listed})"),
            (3, Some(first)) => format!("select {items} {source} group by grouping sets (({listed}), ({first}), ())"),
            (4, _) => format!("{plain} having count(*) > {}", self.literals.u8(..20)),
            (5, _) => format!(
                "select {items}, sum(count(*)) over () as total, rank() over (order by count(*)) as place {source}{grouping}"
            ),
            (6, Some(_)) => format!(
                "{plain} order by {} limit 5",
                (0..groups.len()).map(|index| format!("g{index} desc nulls last")).join(", ")
            ),
            (7, _) => format!("{plain} union all select {items} {}{grouping}", from(self, 1)),
            (8, _) => format!(
                "with totals as ({plain}) select count(*), count(m0), (select count(*) {}) from totals",
                from(self, 1)
            ),
            (9, _) if tables.starts_with('f') => format!(
                "select {items} from (select * from f where qty <> 7) as {}{grouping}",
                &source["from ".len()..]
            ),
            (10, _) => format!("select {} {source}{grouping}", groups.iter().chain(&measures).join(", ")),
            _ => plain,
        }
    }

    fn tables(&mut self) -> (String, Vec<String>) {
        let (with_commas, mut tables, mut conditions) = (self.shape.u8(..4) == 0, "f".to_owned(), Vec::new());
        for (index, (table, condition, attributes)) in JOINS.iter().enumerate() {
            if self.shape.u8(..5) >= 2 || (index == 1 && !tables.contains("place o")) {
                continue;
            }
            self.attributes.extend(attributes.iter().chain(*attributes));
            if with_commas {
                tables += &format!(", {table}");
                conditions.push((*condition).to_owned());
            } else {
                tables += &format!(" {} {table} on {condition}", pick(&mut self.shape, &["join", "left join"]));
            }
        }
        (tables, conditions)
    }

    fn group(&mut self) -> String {
        let (column, kind) = pick(&mut self.shape, &self.attributes);
        let forms: &[&str] = match kind {
            Integer => &["@", "@", "@", "@ % 3", "coalesce(@, -1)", "case when @ > 2 then 'high' else 'low' end"],
            Text => &["@", "@", "@", "upper(@)", "length(@)", "coalesce(@, 'none')"],
            Boolean | Float => &["@"],
            Money => &["@ > 100"],
            Date => &[
                "cast(date_trunc('month', @) as date)",
                "extract(year from @)",
                "month(@)",
                "quarter(@)",
                "cast(date_trunc('week', @) as date)",
            ],
            Timestamp => &[
                "cast(@ as date)",
                "extract(hour from @)",
                "year(@)",
                "cast(date_trunc('month', @) as date)",
                "extract(dow from @)",
                "cast(f.seen at time zone 'America/New_York' as date)",
                "cast(date_trunc('month', f.seen at time zone 'Asia/Kolkata') as date)",
            ],
        };
        pick(&mut self.shape, forms).replace('@', column)
    }

    fn measure(&mut self) -> String {
        // In half of the shapes, a literal inside a measure never changes.
        let inner = if self.shape.bool() { self.shape.fork() } else { self.literals.fork() };
        let literals = std::mem::replace(&mut self.literals, inner);
        let (column, kind) = pick(&mut self.shape, &self.attributes);
        let measure = match (self.shape.u8(..12), kind) {
            (0, _) => format!(
                "{} filter (where {})",
                pick(
                    &mut self.shape,
                    &["count(*)", "sum(f.price)", "avg(f.qty)", "max(f.amount)", "count(distinct f.buyer)"]
                ),
                self.predicate(0)
            ),
            (1, _) => format!(
                "sum(case when {} then {} end)",
                self.predicate(0),
                pick(&mut self.shape, &["1 else 0", "f.amount", "f.price else 0", "f.qty else f.amount"])
            ),
            (4, _) => format!("sum(f.qty * {0}) + count(*) * {0}", self.literal(Integer)),
            (2, Integer) => format!("{}({column})", pick(&mut self.shape, &["sum", "avg", "var_pop"])),
            (2 | 3, _) => format!("count({}{column})", pick(&mut self.shape, &["", "distinct "])),
            _ => pick(&mut self.shape, &MEASURES).to_owned(),
        };
        self.literals = literals;
        measure
    }

    fn predicate(&mut self, depth: u8) -> String {
        match self.shape.u8(..12) {
            0 if depth > 0 => format!("not ({})", self.predicate(depth - 1)),
            1 | 2 if depth > 0 => format!("({} or {})", self.predicate(depth - 1), self.predicate(depth - 1)),
            3 if depth > 0 => format!(
                "({} and {}) is not {}",
                self.predicate(depth - 1),
                self.predicate(depth - 1),
                self.shape.bool()
            ),
            _ => self.comparison(),
        }
    }

    fn comparison(&mut self) -> String {
        let (column, kind) = pick(&mut self.shape, &self.attributes);
        let (form, not) = (self.shape.u8(..12), pick(&mut self.shape, &["", "", "not "]));
        let operator =
            pick(&mut self.shape, &["=", "<>", "<", "<=", ">", ">=", ">=", "is distinct from", "is not distinct from"]);
        match (form, kind) {
            (0, _) => format!("{column} is {not}null"),
            (_, Boolean) => format!("{not}{column}"),
            (1, _) => format!("{column} {not}between {} and {}", self.literal(kind), self.literal(kind)),
            (2 | 3, _) => {
                format!("{column} {not}in ({})", (0..self.literals.u8(1..7)).map(|_| self.literal(kind)).join(", "))
            }
            (4, Integer | Text) => format!("{column} {not}in ({}, null)", self.literal(kind)),
            (5 | 6, Text) => format!(
                "{column} {not}like '{}'",
                pick(&mut self.literals, &["a%", "be_", "%e%", "é%", "zebra", "%", "A%t"])
            ),
            (7, Text) => format!("lower({column}) {operator} {}", self.literal(kind)),
            (5, Integer) => format!("{column} {operator} {}.5", self.literals.i8(-2..8)),
            (6, Integer) => format!("{} {operator} {column}", self.literal(kind)),
            (7, Integer) => format!("{column} * 2 {operator} {}", self.literal(kind)),
            (8, Integer) => format!("{column} {operator} f.n"),
            (5, Date | Timestamp) => {
                format!("extract(year from {column}) {operator} {}", self.literals.u16(2019..2022))
            }
            (6, Date | Timestamp) => format!("date_trunc('month', {column}) {operator} {}", self.literal(Date)),
            (7 | 8, Date | Timestamp) => {
                let month = self.literals.u8(1..10);
                format!(
                    "{column} >= '2020-{month:02}-01' and {column} < date '2020-{month:02}-01' + interval '2 months'"
                )
            }
            (9, Timestamp) => format!("cast({column} as date) {operator} {}", self.literal(Date)),
            (9, Date) => format!("{column} {operator} {}", self.literal(Timestamp)),
            _ => format!("{column} {operator} {}", self.literal(kind)),
        }
    }

    fn literal(&mut self, kind: Type) -> String {
        let random = &mut self.literals;
        match kind {
            Integer => random.i8(-2..9).to_string(),
            Text => format!("'{}'", pick(random, &WORDS)),
            Boolean => random.bool().to_string(),
            Float => format!("cast({} as double)", pick(random, &FLOATS)),
            Money => format!("{}.{}", random.i16(-10..400), pick(random, &["0", "25", "505"])),
            Date if random.bool() => format!("date '2020-{:02}-01'", random.u8(1..=12)),
            Date => format!("date '{}'", date(random.i64(0..400))),
            Timestamp => format!("timestamp '{} {:02}:00:00'", date(random.i64(0..120)), pick(random, &[0, 0, 7, 23])),
        }
    }
}
