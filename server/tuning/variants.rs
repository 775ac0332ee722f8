//! The views that could serve one query, from the most general to the smallest, and which of them to ask for.
//!
//! A view that keeps a filter's columns serves any literals, but may have as many rows as its table. One that keeps only
//! whether the filter holds is small, and serves only those literals:
//!
//! ```text
//! SELECT count(*) FROM hits WHERE url LIKE '%shop%' AND day = '2024-03-01'
//!
//! general   by url, day
//! usual     by url LIKE '%shop%', day
//! exact     by url LIKE '%shop%', day = '2024-03-01'
//! ```

use advisor::{Cuboid, Demand, Estimator};
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, Operator};
use itertools::Itertools;
use router::{Habits, Requirements, Router, Star};

/// A literal that this many different queries of a shape have had is taken to be part of the shape.
const EVIDENCE: usize = 3;
/// The general view is taken if it has at most this share of its table's rows, or unless another is so many times smaller.
const CHEAP_SHARE: f64 = 1.0 / 16.0;
const MUCH_SMALLER: f64 = 3.0;
/// Joining back takes time, so it must spare a view of at least this size this share of its bytes.
const LARGE_BYTES: f64 = 2e6;
const SHARE_SPARED: f64 = 0.4;

const GENERAL: usize = 0;
const USUAL: usize = 1;
const EXACT: usize = 2;

/// General, usual and exact. Each is plain, then with its dimensions' keys for their texts, and then with a guard.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Variants<T>([[T; 3]; 3]);

/// The filter, and the tests that its ANDs, ORs and NOTs are made of.
fn tests_in<'a>(filter: &'a Expr, tests: &mut Vec<&'a Expr>) {
    const MOST_TESTS: usize = 200;
    tests.push(filter);
    match filter {
        _ if tests.len() > MOST_TESTS => {}
        Expr::BinaryExpr(both) if both.op.is_logic_operator() => {
            [&both.left, &both.right].into_iter().for_each(|side| tests_in(side, tests))
        }
        Expr::Not(inner) => tests_in(inner, tests),
        _ => {}
    }
}

fn filter_tests(star: &Star) -> Vec<&Expr> {
    let mut tests = Vec::new();
    star.filters.iter().for_each(|filter| tests_in(filter, &mut tests));
    tests
}

/// Whether it picks values or a range, as a dashboard's controls do.
fn is_lookup(test: &Expr) -> bool {
    let picks = |part: &Expr| {
        Ok(match part {
            Expr::BinaryExpr(own) => {
                matches!(own.op, Operator::Eq | Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq)
            }
            Expr::Between(range) => !range.negated,
            Expr::InList(within) => !within.negated,
            _ => false,
        })
    };
    test.exists(picks).unwrap_or(true)
}

/// What all the samples of one aggregate of one shape have in common.
pub(crate) struct Steady<'a> {
    filters: Vec<&'a Expr>,
    inner: Vec<&'a Expr>,
    has_evidence: bool,
}

impl<'a> Steady<'a> {
    pub fn among(stars: &[&'a Star]) -> Self {
        let common = |of: fn(&'a Star) -> Vec<&'a Expr>| {
            let lists = stars.iter().map(|star| of(star));
            lists.reduce(|all, own| all.into_iter().filter(|test| own.contains(test)).collect()).unwrap_or_default()
        };
        Self {
            filters: common(filter_tests),
            inner: common(Star::inner_conditions),
            has_evidence: stars.len() >= EVIDENCE,
        }
    }
}

impl Variants<Requirements> {
    pub fn of(star: &Star, steady: &Steady, failing: &[Expr], router: Router) -> Result<Self, String> {
        let inner = star.inner_conditions();
        let changing = inner.iter().copied().filter(|test| !steady.inner.contains(test)).collect_vec();
        let exact = steady.filters.iter().copied().filter(|test| !star.tree.is_matched_flag(test)).collect_vec();
        let usual = exact.iter().copied().filter(|test| steady.has_evidence || !is_lookup(test)).collect_vec();
        let mut known: Vec<(Habits, [Requirements; 3])> = Vec::new();
        let mut variant = |changing, steady| -> Result<_, String> {
            let habits = Habits { failing, changing, steady };
            if let Some((_, same)) = known.iter().find(|(own, _)| (own.changing, own.steady) == (changing, steady)) {
                return Ok(same.clone());
            }
            let required = Requirements::of(star, router, habits)?;
            let guarded = Requirements::with_guard(star, router, habits).unwrap_or_else(|| required.clone());
            let forms = [required.clone(), required.with_keys(star, router), guarded];
            known.push((habits, forms.clone()));
            Ok(forms)
        };
        let exact = variant(&changing, &exact)?;
        // A column that no view can group by may still be tested by one.
        let usual = variant(&changing, &usual).unwrap_or_else(|_| exact.clone());
        Ok(Self([variant(&inner, &[]).unwrap_or_else(|_| usual.clone()), usual, exact]))
    }
}

impl<T> Variants<T> {
    pub fn general(&self) -> &T {
        &self.0[GENERAL][0]
    }

    pub fn map<U>(&self, mut change: impl FnMut(&T) -> U) -> Variants<U> {
        Variants(self.0.each_ref().map(|forms| forms.each_ref().map(&mut change)))
    }
}

/// One of the variants. The default is the general one, in its plain form.
#[derive(Clone, Copy, Default)]
pub(crate) struct Variant {
    literals: usize,
    form: usize,
}

impl<T> std::ops::Index<Variant> for Variants<T> {
    type Output = T;

    fn index(&self, variant: Variant) -> &T {
        &self.0[variant.literals][variant.form]
    }
}

impl Variants<Cuboid> {
    /// The one to ask for, and one for its literals alone in case that does not fit. `demand` is what the query would ask
    /// of a view.
    pub fn choose(
        &self,
        fact_rows: f64,
        estimator: &impl Estimator,
        demand: impl Fn(&Cuboid) -> Demand,
    ) -> (Variant, Option<Variant>) {
        let [general, usual, exact] = [GENERAL, USUAL, EXACT].map(|own| self.best_form(own, fact_rows, estimator));
        let rows = |variant| estimator.rows(&self[variant]);
        let is_better = |next, own| self[next] != self[own] && rows(next) * MUCH_SMALLER <= rows(own);
        let chosen = if is_better(usual, general) && rows(general) > fact_rows * CHEAP_SHARE { usual } else { general };
        match is_better(exact, chosen) {
            true if estimator.likely_rows_read(&self[chosen], &demand(&self[chosen])) > fact_rows / 2.0 => {
                (exact, None)
            }
            is_smaller => (chosen, is_smaller.then_some(exact)),
        }
    }

    fn best_form(&self, literals: usize, fact_rows: f64, estimator: &impl Estimator) -> Variant {
        let [plain, keyed, guarded] = &self.0[literals];
        let (rows, bytes) = (|view| estimator.rows(view), |view| estimator.bytes(view));
        let form = if guarded != plain && rows(plain) > (fact_rows * CHEAP_SHARE).max(rows(guarded) * MUCH_SMALLER) {
            2
        } else {
            usize::from(
                keyed != plain && bytes(plain) > LARGE_BYTES && bytes(keyed) < bytes(plain) * (1.0 - SHARE_SPARED),
            )
        };
        Variant { literals, form }
    }
}
