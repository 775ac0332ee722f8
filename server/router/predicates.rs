//! Reads a star query's filters as value sets, for skipping fragments.
//!
//! It may say too little about a filter, never too much: whatever it does not understand is taken
//! to be possibly true and possibly false. The filter itself still runs on the rows that are read.
//!
//! ```text
//! WHERE year(day) = 2024 AND region <> 'East' AND price * qty > 9
//!
//! day, by year   from 2024-01-01 up to 2025-01-01
//! region         any but 'East' and NULL
//! price * qty    above 9, which helps only on a view with that attribute
//! ```

use std::borrow::Cow;

use advisor::{Predicate, Value, ValueSet};
use base::values::{is_ordered, ranked_float, scalar_value};
use chrono::{NaiveDate, NaiveTime};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, Operator};
use sql::{Engine, Now, Tables, is_constant, varies_by_itself, with_values};
use views::grain::{self, ticks_per_day, unit_call};
use views::{Grain, JoinTree, QueryFilter, is_timeless};

/// The values of `subject` for which a condition may be true, and may be false.
pub(crate) struct Condition {
    pub subject: Expr,
    /// If that is a time, the coarsest grain that decides the condition.
    pub grain: Option<Grain>,
    when_true: ValueSet,
    when_false: ValueSet,
}

#[derive(Clone, Copy)]
pub struct PredicateAnalyzer<'a> {
    pub engine: &'a Engine,
    pub tables: &'a Tables,
    pub now: Now,
    /// The values of the star's parameters.
    pub parameters: &'a [ScalarValue],
    pub tree: &'a JoinTree,
    pub schema: &'a DFSchema,
}

impl PredicateAnalyzer<'_> {
    pub fn query_filter(&self, filters: &[Expr]) -> QueryFilter {
        let QueryFilter { mut subjects, predicate } = self.value_filter(filters);
        let mut parts = vec![predicate];
        // A view may keep, in the place of a filter's columns, whether it holds.
        for filter in filters.iter().filter(|filter| is_timeless(filter)) {
            if !subjects.contains(filter) {
                parts.push(Predicate::In(subjects.len(), ValueSet::equal_to(Value::Int(1))));
                subjects.push(filter.clone());
            }
        }
        QueryFilter { predicate: Predicate::all(parts), subjects }
    }

    /// What the filters ask of the values that they test.
    pub(crate) fn value_filter(&self, filters: &[Expr]) -> QueryFilter {
        let mut subjects = Vec::new();
        let parts: Vec<Predicate> = filters.iter().map(|filter| self.predicate(filter, true, &mut subjects)).collect();
        QueryFilter { predicate: Predicate::all(parts), subjects }
    }

    /// The columns that filters compare with a parameter whose value is not known, each with
    /// whether the comparison is a range.
    pub fn open_tests(filters: &[Expr]) -> Vec<(&Expr, bool)> {
        let is_open = |operand: &Expr| operand.column_refs().is_empty() && !is_constant(operand);
        let tests = filters.iter().filter_map(|filter| match filter {
            Expr::BinaryExpr(binary) if is_open(&binary.right) && binary.op != Operator::NotEq => {
                Some((&*binary.left, binary.op != Operator::Eq))
            }
            Expr::Between(between) if is_open(&between.low) && !between.negated => Some((&*between.expr, true)),
            Expr::InList(within) if within.list.iter().all(is_open) && !within.negated => Some((&*within.expr, false)),
            _ => None,
        });
        tests.filter(|(tested, _)| tested.try_as_col().is_some()).collect()
    }

    /// The rows for which `expr` may have this truth value. NULL is neither.
    fn predicate(&self, expr: &Expr, truth: bool, subjects: &mut Vec<Expr>) -> Predicate {
        match (expr, truth) {
            (Expr::BinaryExpr(both), _) if matches!(both.op, Operator::And | Operator::Or) => {
                let sides = [&both.left, &both.right].map(|side| self.predicate(side, truth, subjects));
                if (both.op == Operator::And) == truth { Predicate::all(sides) } else { Predicate::any(sides) }
            }
            (Expr::Not(inner), _) => self.predicate(inner, !truth, subjects),
            (Expr::IsTrue(inner), true) | (Expr::IsNotTrue(inner), false) => self.predicate(inner, true, subjects),
            (Expr::IsFalse(inner), true) | (Expr::IsNotFalse(inner), false) => self.predicate(inner, false, subjects),
            _ => {
                self.condition(expr).map_or(Predicate::TRUE, |Condition { subject, when_true, when_false, .. }| {
                    let number = subjects.iter().position(|known| *known == subject).unwrap_or_else(|| {
                        subjects.push(subject);
                        subjects.len() - 1
                    });
                    Predicate::In(number, if truth { when_true } else { when_false })
                })
            }
        }
    }

    /// Reads a comparison of one expression with constants.
    ///
    /// Where that expression is a time column, the subject is the column at the coarsest grain
    /// that decides the comparison, and both sets are exact.
    pub(crate) fn condition(&self, atom: &Expr) -> Option<Condition> {
        if self.tree.is_matched_flag(atom) || (atom.try_as_col().is_some() && self.type_of(atom)? == DataType::Boolean)
        {
            let [when_false, when_true] = [0, 1].map(|truth| ValueSet::equal_to(Value::Int(truth)));
            return Some(Condition { subject: atom.clone(), grain: None, when_true, when_false });
        }
        let atom = &*self.filled(atom)?;
        let mut subject = tested_operand(atom)?;
        let mut subject_type = self.type_of(subject).filter(is_ordered)?;
        let (mut sets, compared_as) = value_sets(&self.engine.fold(atom.clone(), self.schema, self.now).ok()?)?;
        if let Some(compared_as) = compared_as {
            sets = preimages(&sets, |edge| before_cast(edge, &subject_type, &compared_as))?;
        }
        while let Some((operand, operand_type, operand_sets)) = self.unwrap(subject, &subject_type, &sets) {
            (subject, subject_type, sets) = (operand, operand_type, operand_sets);
        }
        let grain = ticks_per_day(&subject_type).map(|per_day| {
            let edges = sets.iter().flat_map(ValueSet::edges);
            Grain::aligned_with(&edges.map(|edge| grain::instant(integer(edge)?, per_day)).collect::<Vec<_>>())
        });
        let subject = match (subject, grain) {
            (Expr::Column(column), Some(grain)) => grain.attribute(column, self.schema),
            _ => subject.clone(),
        };
        let [when_true, when_false] = sets;
        Some(Condition { subject, grain, when_true, when_false })
    }

    /// For a comparison of a time column with constants: that column, and the coarsest grain that decides it.
    pub(crate) fn tested_grain(&self, atom: &Expr) -> Option<(Column, Grain)> {
        let subject = self.condition(atom)?.subject;
        Grain::of_attribute(&subject, self.schema).map(|(column, grain)| (column.clone(), grain))
    }

    fn filled<'e>(&self, atom: &'e Expr) -> Option<Cow<'e, Expr>> {
        tested_operand(atom)?;
        if self.parameters.is_empty() {
            Some(Cow::Borrowed(atom))
        } else {
            with_values(atom.clone(), self.parameters).ok().map(Cow::Owned)
        }
    }

    /// Carries the sets through a function that never decreases, onto its operand.
    fn unwrap<'e>(&self, expr: &'e Expr, result: &DataType, sets: &Sets) -> Option<(&'e Expr, DataType, Sets)> {
        if let Expr::Cast(cast) = expr {
            let operand_type = self.type_of(&cast.expr)?;
            let sets = preimages(sets, |edge| before_cast(edge, &operand_type, result))?;
            return is_ordered(&operand_type).then_some((&cast.expr, operand_type, sets));
        }
        let (unit, operand) = unit_call(expr, "date_trunc").or_else(|| unit_call(expr, "date_part"))?;
        let operand_type = self.type_of(operand)?;
        let per_day = ticks_per_day(&operand_type)?;
        let first_instant = |edge: i128| match ticks_per_day(result) {
            Some(result_per_day) => Grain::named(unit)?.ceil(grain::instant(edge, result_per_day)?),
            None if unit == "year" && result.is_integer() => {
                Some(NaiveDate::from_yo_opt(edge.try_into().ok()?, 1)?.and_time(NaiveTime::MIN))
            }
            None => None,
        };
        let sets = preimages(sets, |edge| Some(Value::Int(grain::ticks(first_instant(integer(edge)?)?, per_day))))?;
        Some((operand, operand_type, sets))
    }

    fn type_of(&self, expr: &Expr) -> Option<DataType> {
        Engine::type_of(expr, self.schema).ok()
    }
}

/// When true, and when false.
type Sets = [ValueSet; 2];

fn preimages(sets: &Sets, least_reaching: impl Fn(&Value) -> Option<Value>) -> Option<Sets> {
    Some([sets[0].preimage(&least_reaching)?, sets[1].preimage(&least_reaching)?])
}

fn integer(value: &Value) -> Option<i128> {
    if let Value::Int(n) = value { Some(*n) } else { None }
}

/// Whether it has one value for the whole of a query, once its parameters have theirs.
pub(crate) fn is_fixed(expr: &Expr) -> bool {
    let varies = |part: &Expr| Ok(!matches!(part, Expr::Placeholder(_)) && varies_by_itself(part));
    expr.exists(varies).is_ok_and(|varies| !varies)
}

/// The one operand of a comparison that is not constant.
pub(crate) fn tested_operand(atom: &Expr) -> Option<&Expr> {
    let (tested, others): (&Expr, Vec<&Expr>) = match atom {
        Expr::BinaryExpr(binary) if binary.op.swap().is_some() && is_fixed(&binary.left) => (&binary.right, vec![]),
        Expr::BinaryExpr(binary) if binary.op.swap().is_some() => (&binary.left, vec![&binary.right]),
        Expr::Between(between) => (&between.expr, vec![&between.low, &between.high]),
        Expr::InList(within) => (&within.expr, within.list.iter().collect()),
        Expr::Like(like) => (&like.expr, vec![&like.pattern]),
        Expr::IsNull(tested) | Expr::IsNotNull(tested) => (tested, vec![]),
        _ => return None,
    };
    (!is_fixed(tested) && others.into_iter().all(is_fixed)).then_some(tested)
}

/// The sets of a comparison whose constants are folded, and the type in which it compares.
fn value_sets(atom: &Expr) -> Option<(Sets, Option<DataType>)> {
    let with_negation = |set: ValueSet| [set.clone(), set.other_values()];
    let (mut sets, literal, negated): (Sets, Option<&ScalarValue>, bool) = match atom {
        Expr::IsNull(_) | Expr::IsNotNull(_) => {
            ([ValueSet::null(), ValueSet::not_null()], None, matches!(atom, Expr::IsNotNull(_)))
        }
        Expr::BinaryExpr(binary) => {
            let (op, literal) = match binary.right.as_literal() {
                Some(literal) => (binary.op, literal),
                None => (binary.op.swap()?, binary.left.as_literal()?),
            };
            let value = scalar_value(literal)?;
            let sets = match op {
                Operator::Eq | Operator::NotEq => with_negation(ValueSet::equal_to(value)),
                Operator::Lt | Operator::GtEq => with_negation(ValueSet::less_than(value)),
                Operator::LtEq | Operator::Gt => with_negation(ValueSet::at_most(&value)),
                Operator::IsNotDistinctFrom | Operator::IsDistinctFrom => {
                    [ValueSet::equal_to(value.clone()), ValueSet::equal_to(value).complement()]
                }
                _ => return None,
            };
            (
                sets,
                Some(literal),
                matches!(op, Operator::NotEq | Operator::GtEq | Operator::Gt | Operator::IsDistinctFrom),
            )
        }
        Expr::Between(between) => {
            let low = between.low.as_literal()?;
            let high = between.high.as_literal()?;
            (with_negation(ValueSet::between(scalar_value(low)?, scalar_value(high)?)), Some(low), between.negated)
        }
        Expr::InList(within) => {
            let literals: Vec<&ScalarValue> = within.list.iter().map(Expr::as_literal).collect::<Option<_>>()?;
            let values = literals.iter().filter(|literal| !literal.is_null()).map(|literal| scalar_value(literal));
            let mut sets = with_negation(ValueSet::any_of(values.collect::<Option<Vec<_>>>()?));
            if literals.iter().any(|literal| literal.is_null()) {
                sets[1] = ValueSet::empty();
            }
            (sets, Some(*literals.first()?), within.negated)
        }
        Expr::Like(like) if !like.case_insensitive && like.escape_char.is_none() => {
            let pattern = like.pattern.as_literal()?;
            (
                [starting_with(pattern.try_as_str()??.split(['%', '_', '\\']).next()?), ValueSet::not_null()],
                Some(pattern),
                like.negated,
            )
        }
        _ => return None,
    };
    if negated {
        sets.swap(0, 1);
    }
    Some((sets, literal.map(ScalarValue::data_type)))
}

fn starting_with(prefix: &str) -> ValueSet {
    let mut beyond = prefix.to_owned();
    let from = ValueSet::at_least(prefix.into());
    match beyond.pop().and_then(|last| char::from_u32(last as u32 + 1)) {
        Some(next) => from.intersection(&ValueSet::less_than(format!("{beyond}{next}").as_str().into())),
        None => from,
    }
}

/// The least value of type `from` that is not below `edge` once it is cast to type `to`.
/// `None` where the cast does not keep the order, or rounds in a way that is not modelled.
fn before_cast(edge: &Value, from: &DataType, to: &DataType) -> Option<Value> {
    if from == to || (from.is_string() && to.is_string()) || (*from == DataType::Float32 && *to == DataType::Float64) {
        return Some(edge.clone());
    }
    let edge = integer(edge)?;
    if from.is_integer() && to.is_floating() {
        // Integers convert exactly up to here, and larger ones stay beyond it.
        let exact_below = if *to == DataType::Float64 { 2f64.powi(52) } else { 2f64.powi(23) };
        return Some(ranked_float(edge))
            .filter(|edge| edge.abs() < exact_below)
            .map(|edge| Value::Int(edge.ceil() as i128));
    }
    let units_per_one = |data_type: &DataType| match data_type {
        DataType::Decimal128(_, scale) => 10i128.checked_pow((*scale).try_into().ok()?),
        other => other.is_integer().then_some(1),
    };
    let (coarse, fine) =
        units_per_one(from).zip(units_per_one(to)).or_else(|| ticks_per_day(from).zip(ticks_per_day(to)))?;
    Some(Value::Int(match to {
        _ if fine >= coarse => -edge.checked_neg()?.div_euclid(fine / coarse),
        DataType::Date32 => edge.checked_mul(coarse)?,
        _ => return None,
    }))
}
