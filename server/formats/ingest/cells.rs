//! Blocks of text cells, the form that CSV, JSON and spreadsheets all take on their way to a table.

use base::error::Result;
use rayon::prelude::*;

/// What kind of file text comes from, which says what its quotes mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Delimited(u8),
    /// Strings are quoted.
    Json,
    /// Text cells are quoted.
    Sheet,
}

/// Where a cell is in its block's text.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    start: u32,
    /// Its top bit says that the cell was quoted.
    end: u32,
}

impl Span {
    const QUOTED: u32 = 1 << 31;

    #[inline]
    pub fn new(start: usize, end: usize, quoted: bool) -> Self {
        Self { start: start as u32, end: end as u32 | if quoted { Self::QUOTED } else { 0 } }
    }

    #[inline]
    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..(self.end & !Self::QUOTED) as usize
    }

    #[inline]
    pub fn is_quoted(self) -> bool {
        self.end & Self::QUOTED != 0
    }
}

#[derive(Default)]
pub(super) struct Block {
    pub text: String,
    /// A column may end early. Its other cells are empty.
    pub columns: Vec<Vec<Span>>,
    /// Where each row starts, counted from 1.
    pub lines: Vec<u64>,
}

impl Block {
    pub fn of_one(value: &str) -> Self {
        Self { text: value.to_owned(), columns: vec![vec![Span::new(0, value.len(), false)]], lines: vec![1] }
    }

    pub fn spans(&self, column: usize) -> &[Span] {
        self.columns.get(column).map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub fn bytes(&self, span: Span) -> &[u8] {
        &self.text.as_bytes()[span.range()]
    }

    #[inline]
    pub fn text(&self, span: Span) -> &str {
        &self.text[span.range()]
    }
}

/// How often something was met, and where first.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tally {
    pub count: u64,
    pub first_line: u64,
}

impl Tally {
    pub fn add(&mut self, line: u64) {
        self.merge(Self { count: 1, first_line: line });
    }

    pub fn merge(&mut self, later: Self) {
        if self.count == 0 {
            self.first_line = later.first_line;
        }
        self.count += later.count;
    }

    /// Such as "line 3 and 2 more".
    pub fn lines(self) -> Option<String> {
        match self.count {
            0 => None,
            1 => Some(format!("line {}", self.first_line)),
            count => Some(format!("line {} and {} more", self.first_line, count - 1)),
        }
    }
}

/// Works on the items on all cores, a bounded number at a time, and keeps their order.
pub(super) fn in_waves<T: Send, U: Send>(
    items: impl Iterator<Item = Result<T>> + Send,
    work: impl Fn(T) -> Result<U> + Sync,
) -> impl Iterator<Item = Result<Vec<U>>> {
    let at_once = (16 * rayon::current_num_threads()).min(128);
    let mut items = items.fuse().peekable();
    std::iter::from_fn(move || {
        base::lanes::checkpoint();
        let first = items.next()?;
        if first.is_err() || items.peek().is_none() {
            return Some(first.and_then(&work).map(|done| vec![done]));
        }
        let wave = std::iter::once(first).chain(items.by_ref()).take(at_once).enumerate();
        let mut done: Vec<_> = wave.par_bridge().map(|(place, item)| (place, item.and_then(&work))).collect();
        done.sort_unstable_by_key(|(place, _)| *place);
        Some(done.into_iter().map(|(_, outcome)| outcome).collect())
    })
}
