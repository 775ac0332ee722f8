//! The relations of some joins, and what ties them together.

use datafusion::logical_expr::{self as logical, Expr, binary_expr};
use itertools::Itertools;

use super::search::Tree;
use super::{Relation, as_equality, with_smaller_side_kept};
use crate::column::ColumnId;
use crate::estimate::{Estimator, Facts, pairs_per_match_of_all};
use crate::expressions::columns_of;
use crate::plan::{Join, JoinKey, JoinKind, Node, Operator};

/// One bit for each relation.
pub(super) type Set = u64;

pub(super) fn members(set: Set) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(set), |rest| Some(rest & rest.wrapping_sub(1)))
        .take_while(|rest| *rest != 0)
        .map(|rest| rest.trailing_zeros() as usize)
}

fn is_within(part: Set, whole: Set) -> bool {
    part & !whole == 0
}

/// Values that must all be equal. Any two of them can be a key, though the query may never compare those two.
struct Class {
    values: Vec<Value>,
    nulls_match: bool,
    reads: Set,
}

struct Value {
    expr: Expr,
    reads: Set,
    facts: Facts,
}

/// Any other condition.
struct Term {
    expr: Expr,
    reads: Set,
    share: f64,
}

pub(super) struct Graph<'a> {
    relations: Vec<Relation>,
    classes: Vec<Class>,
    terms: Vec<Term>,
    /// The relations that are joined by inner joins.
    inner: Set,
    /// For an inner relation, those that it may be joined to. For an attached one, those that it reads.
    links: Vec<Set>,
    estimator: &'a Estimator<'a>,
}

impl Class {
    /// One value that each side has. It prefers the one with fewest distinct values, which tells most.
    fn pair(&self, left: Set, right: Set) -> Option<(&Value, &Value)> {
        let of = |side| {
            let own = self.values.iter().filter(|value| is_within(value.reads, side));
            own.min_by(|one, other| one.facts.distinct.total_cmp(&other.facts.distinct))
        };
        (self.reads & left != 0 && self.reads & right != 0).then(|| of(left).zip(of(right)))?
    }
}

impl<'a> Graph<'a> {
    pub fn new(relations: Vec<Relation>, terms: Vec<Expr>, estimator: &'a Estimator<'a>) -> Self {
        let inner = relations.iter().positions(|own| own.attached_by.is_none()).fold(0, |set, place| set | 1 << place);
        let mut graph = Self { relations, classes: Vec::new(), terms: Vec::new(), inner, links: Vec::new(), estimator };
        terms.into_iter().for_each(|term| graph.add(term));
        graph.links = (0..graph.relations.len()).map(|relation| graph.links_of(relation)).collect();
        graph.link_components();
        graph
    }

    fn reads(&self, expr: &Expr) -> Set {
        let owner = |column: ColumnId| self.relations.iter().position(|own| own.node.columns.contains(&column));
        columns_of(expr).into_iter().filter_map(owner).fold(0, |set, place| set | 1 << place)
    }

    fn value(&self, expr: &Expr) -> Value {
        let reads = self.reads(expr);
        let rows = members(reads).map(|relation| self.relations[relation].node.rows).fold(1.0, f64::max);
        Value { expr: expr.clone(), reads, facts: self.estimator.facts_of(expr, rows) }
    }

    fn add(&mut self, term: Expr) {
        let equality =
            as_equality(&term).map(|(one, other, nulls_match)| ([self.value(one), self.value(other)], nulls_match));
        let Some((values, nulls_match)) = equality.filter(|([one, other], _)| one.reads & other.reads == 0) else {
            return self.add_plain(term);
        };
        let mut class = Class { reads: values[0].reads | values[1].reads, values: values.into(), nulls_match };
        // Only what each inner relation has by itself is sure to be equal before the joins that come later.
        let is_transitive = |class: &Class, inner| {
            !class.nulls_match
                && class.values.iter().all(|value| value.reads.is_power_of_two() && value.reads & inner != 0)
        };
        let inner = self.inner;
        let overlaps = |other: &mut Class| {
            is_transitive(&class, inner)
                && is_transitive(other, inner)
                && other.values.iter().any(|value| class.values.iter().any(|own| own.expr == value.expr))
        };
        for value in self.classes.extract_if(.., overlaps).collect_vec().into_iter().flat_map(|other| other.values) {
            match class.values.iter().find(|own| own.reads == value.reads) {
                Some(own) if own.expr == value.expr => {}
                // Two values of one relation are compared there.
                Some(own) => self.add_plain(own.expr.clone().eq(value.expr)),
                None => {
                    class.reads |= value.reads;
                    class.values.push(value);
                }
            }
        }
        self.classes.push(class);
    }

    fn add_plain(&mut self, expr: Expr) {
        let share = self.estimator.share_of_all(std::slice::from_ref(&expr));
        let reads = match self.reads(&expr) {
            0 => 1 << self.inner.trailing_zeros(),
            reads => reads,
        };
        if reads.is_power_of_two() && reads & self.inner != 0 {
            let node = &mut self.relations[reads.trailing_zeros() as usize].node;
            let rows = node.rows * share;
            *node = Node { rows, ..std::mem::take(node).filtered(vec![expr]) };
        } else {
            self.terms.push(Term { expr, reads, share });
        }
    }

    fn links_of(&self, relation: usize) -> Set {
        let own: Set = 1 << relation;
        let linked = match &self.relations[relation].attached_by {
            Some(join) => {
                join.keys.iter().map(|key| &key.left).chain(&join.conditions).map(|expr| self.reads(expr)).collect_vec()
            }
            None => self.classes.iter().map(|class| class.reads).filter(|reads| reads & own != 0).collect(),
        };
        linked.into_iter().fold(0, |set, reads| set | reads) & !own
    }

    /// Relations that no chain of equalities connects need a cross join, which may then come anywhere.
    fn link_components(&mut self) {
        let plain =
            self.classes.iter().map(|class| class.reads).filter(|reads| is_within(*reads, self.inner)).collect_vec();
        for relation in members(self.inner) {
            let grown =
                |set: &Set| Some(plain.iter().filter(|reads| *reads & set != 0).fold(*set, |set, reads| set | reads));
            let sets = std::iter::successors(Some(1 << relation), grown);
            let component = sets.tuple_windows().find(|(set, next)| set == next).map_or(0, |(set, _)| set);
            self.links[relation] |= self.inner & !component;
        }
    }

    pub fn relation_rows(&self) -> impl Iterator<Item = f64> {
        self.relations.iter().map(|relation| relation.node.rows)
    }

    fn attached(&self, set: Set) -> Option<&Join> {
        set.is_power_of_two().then(|| self.relations[set.trailing_zeros() as usize].attached_by.as_ref())?
    }

    /// An attached relation must be on the right.
    pub fn can_join(&self, left: Set, right: Set) -> bool {
        match (left & self.inner, right & self.inner) {
            (0, _) => false,
            (_, 0) => is_within(self.links[right.trailing_zeros() as usize], left),
            (inner, _) => members(inner).any(|relation| self.links[relation] & right != 0),
        }
    }

    /// Whether something that reads these can be tested once the two sides are joined, and not before.
    fn is_due(&self, reads: Set, left: Set, right: Set) -> bool {
        let was_tested = |side: Set| is_within(reads, side) && side & self.inner != 0;
        is_within(reads, left | right) && !was_tested(left) && !was_tested(right)
    }

    pub fn rows(&self, left: &Tree, right: &Tree) -> f64 {
        let due = self.terms.iter().filter(|term| self.is_due(term.reads, left.set, right.set));
        let share: f64 = due.map(|term| term.share).product();
        // Keys between the same two relations go together.
        let mut together: Vec<(Set, Vec<(Facts, Facts)>)> = Vec::new();
        for class in &self.classes {
            let Some((one, other)) = class.pair(left.set, right.set) else { continue };
            let is_alike = |reads: Set| reads & class.reads & left.set != 0 && reads & class.reads & right.set != 0;
            let key = (one.facts.within(left.rows), other.facts.within(right.rows));
            match together.iter_mut().find(|(reads, _)| is_alike(*reads)) {
                Some((_, keys)) => keys.push(key),
                None => together.push((class.reads, vec![key])),
            }
        }
        let pairs: f64 = together.into_iter().map(|(_, keys)| pairs_per_match_of_all(keys.into_iter())).product();
        let rows = match self.attached(right.set) {
            Some(join) => self.estimator.joined(join, left.rows, right.rows),
            None => left.rows * right.rows,
        };
        (rows / pairs * share).clamp(1.0, 1e30)
    }

    pub fn into_node(mut self, tree: &Tree) -> Node {
        self.node(tree)
    }

    fn node(&mut self, tree: &Tree) -> Node {
        let Some([left, right]) = tree.sides.as_deref() else {
            return std::mem::take(&mut self.relations[tree.set.trailing_zeros() as usize].node);
        };
        let due = self.terms.iter().filter(|term| self.is_due(term.reads, left.set, right.set));
        let mut conditions = due.map(|term| term.expr.clone()).collect_vec();
        let mut keys = Vec::new();
        let is_attached = self.attached(right.set).is_some();
        for class in &self.classes {
            let nulls_match = class.nulls_match;
            match (class.pair(left.set, right.set).filter(|_| !is_attached), &class.values[..]) {
                (Some((one, other)), _) => keys.push(JoinKey {
                    left: one.expr.clone(),
                    right: other.expr.clone(),
                    nulls_match,
                    publishes: None,
                }),
                (None, [one, other]) if self.is_due(class.reads, left.set, right.set) => {
                    let equals = if nulls_match { logical::Operator::IsNotDistinctFrom } else { logical::Operator::Eq };
                    conditions.push(binary_expr(one.expr.clone(), equals, other.expr.clone()));
                }
                _ => {}
            }
        }
        let inputs = vec![self.node(left), self.node(right)];
        let own = is_attached.then(|| self.relations[right.set.trailing_zeros() as usize].attached_by.take()).flatten();
        let (join, afterwards) = match own {
            Some(join) => (join, conditions),
            None => (Join { kind: JoinKind::Inner, keys, conditions }, Vec::new()),
        };
        let mut node = with_smaller_side_kept(join, inputs);
        if let Operator::Join(join) = &node.operator {
            let before = || self.estimator.joined(join, node.inputs[0].rows, node.inputs[1].rows);
            node.rows = if afterwards.is_empty() { tree.rows } else { before() };
        }
        Node { rows: tree.rows, ..node.filtered(afterwards) }
    }
}
