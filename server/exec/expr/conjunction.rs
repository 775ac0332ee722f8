//! The terms of a filter, tested in the order that has proved cheapest so far.
//!
//! That is by the time that a term takes for each row that it drops. Each term sees only the rows that passed those
//! before it, so a column that only a late term reads may never be decoded. A term that could fail is always last.

use std::sync::Arc;
use std::time::Instant;

use base::error::Result;
use datafusion::logical_expr::Expr;
use optimizer::{Ranges, columns_of, may_fail};
use vector::{Rows, Vector};

use super::{Compiled, Compiler};
use crate::chunk::Chunk;
use crate::run::FilterSlot;
use crate::stage::places;

/// A key filter that keeps more than this is tried only now and then, since its join drops the rest anyway.
const USELESS_SHARE: f64 = 0.85;
const RETRY_EVERY: usize = 16;
/// How much of what was measured still counts after one more chunk.
const MEMORY: f64 = 0.8;

/// Each stream has a copy of its own.
#[derive(Clone)]
pub(crate) struct Conjunction {
    terms: Vec<Term>,
    chunks_seen: usize,
}

#[derive(Clone)]
struct Term {
    test: Test,
    /// The places of its columns.
    reads: Vec<usize>,
    stays_last: bool,
    rows: f64,
    kept: f64,
    seconds: f64,
}

#[derive(Clone)]
enum Test {
    Exact(Arc<Compiled>),
    Keys(FilterSlot),
}

impl Term {
    fn new(test: Test, reads: Vec<usize>, stays_last: bool) -> Self {
        Self { test, reads, stays_last, rows: 0.0, kept: 0.0, seconds: 0.0 }
    }

    /// One that has not been tried comes first, to be measured.
    fn rank(&self) -> f64 {
        if self.stays_last {
            f64::INFINITY
        } else {
            self.seconds / (self.rows - self.kept).max(self.rows * 1e-3).max(1e-9)
        }
    }

    fn select(&self, chunk: &Chunk) -> Result<Rows> {
        match &self.test {
            Test::Exact(test) => test.select(chunk),
            Test::Keys(slot) => Ok(match (slot.read().clone(), chunk.columns[0].source()?) {
                (Some(filter), Vector::Ints(ints)) => filter.select(ints, &chunk.columns[0].rows),
                _ => Rows::all(chunk.rows),
            }),
        }
    }
}

impl Compiler<'_> {
    pub fn conjunction(&self, terms: Vec<Expr>) -> Result<Conjunction> {
        // The two ends of a range are one test.
        let mut merged: Vec<Expr> = Vec::new();
        for term in terms {
            let tested = |term| Ranges::of(term).map(|(tested, _)| tested).filter(|tested| !tested.is_volatile());
            match tested(&term).and_then(|own| merged.iter().position(|earlier| tested(earlier) == Some(own))) {
                Some(place) => merged[place] = std::mem::take(&mut merged[place]).and(term),
                None => merged.push(term),
            }
        }
        let term = |expr: &Expr| {
            let layout = columns_of(expr);
            let test = Test::Exact(Arc::new(Compiler { layout: &layout, ..*self }.compile(expr)?));
            Ok(Term::new(test, places(layout, self.layout)?, may_fail(expr, self.columns) || expr.is_volatile()))
        };
        let mut terms = merged.iter().map(term).collect::<Result<Vec<_>>>()?;
        terms.sort_by_key(|term| term.stays_last);
        Ok(Conjunction { terms, chunks_seen: 0 })
    }
}

impl Conjunction {
    pub fn add_key_filter(&mut self, slot: FilterSlot, column: usize) {
        self.terms.insert(0, Term::new(Test::Keys(slot), vec![column], false));
    }

    pub fn is_empty(&self) -> bool {
        self.terms.is_empty()
    }

    /// The places of the rows that pass, ascending.
    pub fn select(&mut self, chunk: &Chunk) -> Result<Rows> {
        let mut kept = Rows::all(chunk.rows);
        let is_retry = self.chunks_seen.is_multiple_of(RETRY_EVERY);
        self.chunks_seen += 1;
        let guards = self.terms.last().is_some_and(|term| term.stays_last);
        for term in &mut self.terms {
            let is_useless = matches!(term.test, Test::Keys(_)) && term.kept > term.rows * USELESS_SHARE;
            if kept.is_empty() || (is_useless && !is_retry && !guards) {
                continue;
            }
            // Decoding a column is not the term's cost, since that is paid once.
            term.reads.iter().try_for_each(|place| chunk.columns[*place].source().map(drop))?;
            let started = Instant::now();
            let rows = kept.len();
            let passed = term.select(&chunk.select(&term.reads).keep(&kept))?;
            if passed.len() < rows {
                kept = kept.pick(&passed);
            }
            term.rows = term.rows * MEMORY + rows as f64;
            term.kept = term.kept * MEMORY + kept.len() as f64;
            term.seconds = term.seconds * MEMORY + started.elapsed().as_secs_f64();
        }
        self.terms.sort_by(|one, other| one.rank().total_cmp(&other.rank()));
        Ok(kept)
    }
}
