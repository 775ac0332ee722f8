//! Queries that are never taught. A pinned view serves them only by joining back, with the edges of a range, or under a guard.

use super::Type::*;
use super::{Generator, pick};

const MEASURES: [&str; 7] =
    ["count(*)", "count(f.amount)", "sum(f.amount)", "avg(f.price)", "min(f.x)", "max(f.price)", "stddev(f.weight)"];

const GUARD: &str = "f.s like '%e%' and f.qty > 40";

/// By keys, by months, by days, and by what passes the guard.
pub fn pinned() -> [String; 4] {
    let guarded = format!("{GUARD}, case when {GUARD} then f.buyer end, case when {GUARD} then f.x end, f.n");
    ["f.src, f.dst, f.n", "date_trunc('month', f.d), f.b", "date_trunc('day', f.ts), f.b", &guarded]
        .map(|groups| format!("select {groups}, {} from f group by {groups}", MEASURES.join(", ")))
}

impl Generator {
    pub(super) fn reaching_statement(&mut self) -> String {
        let measures = [0; 2].map(|_| pick(&mut self.shape, &MEASURES)).join(", ");
        if self.shape.u8(..4) == 0 {
            self.attributes = vec![("f.buyer", Text), ("f.x", Float), ("f.n", Integer)];
            let (group, filter) = (self.group(), self.predicate(1));
            return format!("select {group} as g0, {measures} from f where {filter} and {GUARD} group by 1");
        }
        if self.shape.bool() {
            self.attributes = vec![("o.name", Text), ("o.size", Integer), ("t.name", Text), ("f.n", Integer)];
            let [first, second] = [0; 2].map(|_| pick(&mut self.shape, &["join", "left join"]));
            let tables = format!("f {first} place o on f.src = o.id {second} place t on t.id = f.dst");
            // With its key among the groups, a dimension is joined after the roll-up.
            let (group, key) = (self.group(), pick(&mut self.shape, &["", ", f.src", ", f.src, f.dst"]));
            self.attributes.drain(..pick(&mut self.shape, &[0, 3]));
            let filter = self.predicate(1);
            return format!("select {group} as g0{key}, {measures} from {tables} where {filter} group by 1{key}");
        }
        let (column, kind) = pick(&mut self.shape, &[("f.d", Date), ("f.ts", Timestamp)]);
        let mut limits = [self.literal(kind), self.literal(kind)];
        limits.sort();
        let [from, to] = limits;
        let range = match self.shape.u8(..4) {
            0 => format!("{column} between {from} and {to}"),
            1 => format!("{column} > {from} and {to} > {column}"),
            2 => format!("{column} <= {to}"),
            _ => format!("{column} >= {from}"),
        };
        let group = pick(&mut self.shape, &["f.b", "month(@)", "year(@)"]).replace('@', column);
        format!("select {group} as g0, {measures} from f where {range} group by 1")
    }

    /// One chart of a board. Its shape fixes what it shows, and its literals also choose its filters.
    pub(super) fn chart_statement(&mut self) -> String {
        let measures = [0; 2].map(|_| pick(&mut self.shape, &MEASURES)).join(", ");
        self.attributes = vec![("o.name", Text), ("f.src", Integer), ("f.dst", Integer), ("f.n", Integer)];
        let (group, terms) = (self.group(), [0; 5].map(|_| self.shape.u64(..)));
        self.attributes.remove(0);
        let chosen = self.literals.usize(1..=3);
        let filter = self.literals.choose_multiple(terms, chosen).into_iter().map(|term| {
            self.shape.seed(term);
            self.predicate(1)
        });
        let filter = filter.collect::<Vec<_>>().join(" and ");
        format!("select {group} as g0, {measures} from f left join place o on f.src = o.id where {filter} group by 1")
    }
}
