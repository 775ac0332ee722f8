//! The parts of a query that make it more than a star: other joins, subqueries and unions.

use super::Type::*;
use super::{Generator, pick};

const TOP_SOURCES: &str = "select src as id, count(*) as uses from f group by src order by uses desc, id nulls last";

impl Generator {
    /// What follows FROM. Only an early aggregate makes a star of it.
    pub(super) fn other_tables(&mut self) -> String {
        let place = [("o.name", Text), ("o.size", Integer), ("o.id", Integer)];
        let of_facts = self.comparison();
        let (tables, attributes) = match self.shape.u8(..10) {
            0 => ("place o left join f on f.src = o.id".to_owned(), &place[..]),
            1 => (format!("place o left join f on f.src = o.id and {of_facts}"), &place[..]),
            2 => (format!("f left join place o on f.src = o.id and {of_facts}"), &place[..]),
            3 => (format!("f left join place o on f.src = o.id and o.size > {}", self.literal(Integer)), &place[..]),
            4 => (format!("f {} place o on o.zone_id = f.item", self.join()), &place[..]),
            5 => (format!("f {} zone z on f.item < z.zone_id", self.join()), &[("z.label", Text)][..]),
            6 => (
                format!("f {} ({TOP_SOURCES} limit 3) best on best.id = f.src", self.join()),
                &[("best.uses", Integer)][..],
            ),
            7 => ("f cross join (select max(n) as most from f) one".to_owned(), &[("one.most", Integer)][..]),
            8 => {
                let days = [0; 4].map(|_| format!("({})", self.literal(Date))).join(", ");
                (format!("(values {days}) days(day) left join f on f.d = days.day"), &[("days.day", Date)][..])
            }
            _ => {
                let other = self.comparison();
                (format!("(select * from f where {of_facts} union all select * from f where {other}) f"), &[][..])
            }
        };
        self.attributes.extend(attributes.iter().chain(attributes));
        tables
    }

    fn join(&mut self) -> &'static str {
        pick(&mut self.shape, &["join", "left join"])
    }

    /// A test of a fact row against another table, or against other fact rows.
    pub(super) fn subquery_test(&mut self) -> String {
        let (not, number) = (pick(&mut self.shape, &["", "not "]), self.literal(Integer));
        match self.shape.u8(..5) {
            0 => format!("{not}exists (select 1 from place e where e.zone_id = f.item and e.size > {number})"),
            1 => format!("f.src {not}in (select e.id from place e where e.size <= {number})"),
            2 => format!("{not}exists (select 1 from f e where e.dst = f.src and e.n = {number} and e.b)"),
            3 => format!("f.n > (select min(e.n) + {number} from f e where e.src = f.src)"),
            _ => format!("f.n < (select max(e.item) + {number} from f e)"),
        }
    }

    /// A query of places that reads the facts in a subquery, or a set operation of facts.
    pub(super) fn nested_statement(&mut self) -> String {
        let (filter, not) = (self.predicate(1), pick(&mut self.shape, &["", "not "]));
        let own = format!("from f where f.src = p.id and {filter}");
        match self.shape.u8(..5) {
            0 | 1 => format!("select p.id, (select {} {own}) as m0 from place p", self.measure()),
            2 => format!("select p.id, p.name from place p where {not}exists (select 1 {own})"),
            3 => format!("select p.id from place p where p.id {not}in (select f.dst from f where {filter})"),
            _ => {
                let (group, other) = (self.group(), self.predicate(1));
                format!("select {group} as g0 from f where {filter} union select {group} from f where {other}")
            }
        }
    }
}
