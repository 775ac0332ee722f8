//! LIKE with only `%` in its pattern, as searches for the pieces in turn. Arrow would make a regular expression.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::logical_expr::Like;
use memchr::memmem::Finder;
use vector::{Ints, Vector};

pub(super) struct Pattern {
    start: String,
    middle: Vec<Finder<'static>>,
    end: String,
    is_negated: bool,
}

impl Pattern {
    pub fn of(like: &Like) -> Option<Self> {
        let text = like.pattern.as_literal()?.try_as_str()??;
        let is_plain = !like.case_insensitive && like.escape_char.is_none() && !text.contains(['_', '\\']);
        let [start, middle @ .., end] = &text.split('%').collect::<Vec<_>>()[..] else { return None };
        let middle = middle
            .iter()
            .filter(|piece| !piece.is_empty())
            .map(|piece| Finder::new(piece).into_owned())
            .collect::<Vec<_>>();
        (is_plain && !middle.is_empty()).then(|| Self {
            start: start.to_string(),
            middle,
            end: end.to_string(),
            is_negated: like.negated,
        })
    }

    fn is_match(&self, text: &[u8]) -> bool {
        // Comparing no bytes at no address is very slow on some processors.
        let rest = if self.start.is_empty() { Some(text) } else { text.strip_prefix(self.start.as_bytes()) };
        let inner =
            if self.end.is_empty() { rest } else { rest.and_then(|rest| rest.strip_suffix(self.end.as_bytes())) };
        let after = |rest: &[u8], piece: &Finder| piece.find(rest).map(|at| at + piece.needle().len());
        inner
            .and_then(|inner| self.middle.iter().try_fold(inner, |rest, piece| Some(&rest[after(rest, piece)?..])))
            .is_some()
    }

    pub fn matches(&self, values: &Vector) -> Option<Vector> {
        let array = values.to_array().ok()?;
        let text = array.as_string_view_opt()?;
        let flags = text.bytes_iter().map(|bytes| u8::from(self.is_match(bytes) != self.is_negated)).collect();
        Some(Vector::Ints(Ints::booleans(flags, text.nulls().cloned())))
    }
}
