//! Rows of text cells, the form that CSV, JSON and spreadsheets all take on their way to a table.

use base::error::Result;

#[derive(Debug, Clone, Default)]
pub(super) struct Record {
    pub text: String,
    pub cells: Vec<Span>,
    /// Where it starts, counted from 1.
    pub line: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub start: usize,
    pub end: usize,
    pub quoted: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    pub quoted: bool,
}

impl Record {
    /// A cell beyond the last is empty.
    pub fn cell(&self, index: usize) -> Cell<'_> {
        let span = self.cells.get(index).copied().unwrap_or_default();
        Cell { text: &self.text[span.start..span.end], quoted: span.quoted }
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|span| &self.text[span.start..span.end])
    }

    /// The cells that hold more than white space.
    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.texts().map(str::trim).filter(|text| !text.is_empty())
    }
}

pub(super) trait Records: Send {
    /// Moves to the first row.
    fn restart(&mut self) -> Result<()>;

    /// False at the end.
    fn read(&mut self, record: &mut Record) -> Result<bool>;

    /// The names of the cells seen so far, as the file spells them.
    fn names(&self) -> &[String];

    /// The byte between cells, or `None` for JSON, whose values say their own types.
    fn delimiter(&self) -> Option<u8>;
}
