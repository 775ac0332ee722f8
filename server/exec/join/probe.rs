//! One stream of the left side of a join, on its way past the table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::arrow::datatypes::DataType;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use optimizer::{ColumnId, Join, JoinKind};
use vector::{Rows, Vector};

use super::Side;
use super::table::{Table, null_keys};
use crate::chunk::{CHUNK_ROWS, Chunk, Chunks};
use crate::expr::Conjunction;
use crate::keys::{MISSING, Translations};
use crate::stage::Stage;

pub(super) struct Shared {
    kind: JoinKind,
    left: Side,
    left_types: Vec<DataType>,
    nulls_match: Vec<bool>,
    table: Table,
    /// The places of the join's columns among the kept ones of both sides.
    passed: Vec<usize>,
    /// By the table's row, if that matters.
    is_matched: Vec<AtomicBool>,
    /// The stream that ends last emits the rows that are left of the table.
    unfinished: AtomicUsize,
}

impl Shared {
    pub fn new(
        stage: &Stage,
        join: &Join,
        left: Side,
        table: Table,
        pair: &[ColumnId],
        streams: usize,
    ) -> Result<Self> {
        let marks = if join.kind.keeps_lone_right() || join.kind == JoinKind::RightSemi { table.rows } else { 0 };
        Ok(Self {
            kind: join.kind,
            left_types: stage.types(&left.kept),
            nulls_match: join.keys.iter().map(|key| key.nulls_match).collect(),
            passed: stage.passed(pair)?,
            is_matched: (0..marks).map(|_| AtomicBool::new(false)).collect(),
            unfinished: AtomicUsize::new(streams),
            left,
            table,
        })
    }

    /// Some of the kept columns of the two sides, side by side. `left` has been picked.
    fn pairs(&self, mut left: Chunk, right: &Rows) -> Chunk {
        left.columns.extend(self.table.columns.pick(right).columns);
        left
    }

    #[inline]
    fn mark(&self, row: u32) {
        // Reading first keeps the cores from fighting over the line.
        let is_matched = &self.is_matched[row as usize];
        if !is_matched.load(Ordering::Relaxed) {
            is_matched.store(true, Ordering::Relaxed);
        }
    }
}

pub(super) struct Probe {
    shared: Arc<Shared>,
    input: Chunks,
    conditions: Conjunction,
    translations: Translations,
    state: State,
}

enum State {
    Reading,
    Pairing(Pairing),
    /// The table's rows from this one on are still to be looked at.
    Finishing(usize),
    Done,
}

/// A chunk whose pairs are being tried.
struct Pairing {
    left: Chunk,
    /// Of each row's key.
    numbers: Vec<u32>,
    is_matched: Vec<bool>,
    row: usize,
    /// How many of that row's pairs are done.
    done: usize,
}

impl Probe {
    pub fn new(shared: Arc<Shared>, input: Chunks, conditions: Conjunction) -> Self {
        Self { shared, input, conditions, translations: Translations::default(), state: State::Reading }
    }

    pub fn into_stream(self) -> Chunks {
        stream::try_unfold(self, async |mut probe| Ok(probe.next().await?.map(|chunk| (chunk, probe)))).boxed()
    }

    async fn next(&mut self) -> Result<Option<Chunk>> {
        loop {
            checkpoint();
            let joined = match std::mem::replace(&mut self.state, State::Reading) {
                State::Reading => match self.input.try_next().await? {
                    Some(chunk) => self.look_up(&chunk)?,
                    None => {
                        let is_last = self.shared.unfinished.fetch_sub(1, Ordering::AcqRel) == 1;
                        self.state = if is_last { State::Finishing(0) } else { State::Done };
                        None
                    }
                },
                State::Pairing(pairing) => self.pair(pairing)?,
                State::Finishing(start) => self.finish(start),
                State::Done => return Ok(None),
            };
            if let Some(chunk) = joined.filter(|chunk| chunk.rows > 0) {
                return Ok(Some(chunk.select(&self.shared.passed)));
            }
        }
    }

    /// Joins the chunk at once if each row gives at most one, and else starts on its pairs.
    fn look_up(&mut self, chunk: &Chunk) -> Result<Option<Chunk>> {
        let Shared { kind, left, table, nulls_match, .. } = &*self.shared;
        let keys: Vec<Vector> = left.keys.iter().map(|key| key.values(chunk)).try_collect()?;
        let mut numbers = table.keys.find(&keys, chunk.rows, &mut self.translations)?;
        // Only then does the table have keys with a NULL that must not match.
        if let Some(nulls) = kind.keeps_lone_right().then(|| null_keys(&keys, nulls_match)).flatten() {
            (!nulls.inner()).set_indices().for_each(|row| numbers[row] = MISSING);
        }
        let left = chunk.select(&left.places);
        let found = |numbers: &[u32], is_found: bool| -> Rows {
            Rows::all(numbers.len()).select(numbers, |number| (number != MISSING) == is_found).into()
        };
        Ok(match (kind, self.conditions.is_empty(), table.is_unique()) {
            (JoinKind::LeftSemi | JoinKind::LeftAnti, true, _) => {
                Some(left.keep(&found(&numbers, *kind == JoinKind::LeftSemi)))
            }
            (JoinKind::RightSemi | JoinKind::RightAnti, true, _) => {
                for positions in
                    numbers.into_iter().filter(|number| *number != MISSING).map(|number| table.positions(number))
                {
                    if !self.shared.is_matched[table.row_at(positions.start) as usize].load(Ordering::Relaxed) {
                        positions.for_each(|position| self.shared.mark(table.row_at(position)));
                    }
                }
                None
            }
            (JoinKind::Left, true, true) => {
                numbers.iter_mut().for_each(|number| *number = (*number).min(table.rows as u32));
                Some(self.shared.pairs(left, &numbers.into()))
            }
            (JoinKind::Inner, _, true) => {
                let has_all = numbers.iter().fold(true, |all, number| all & (*number != MISSING));
                let found = if has_all { Rows::all(chunk.rows) } else { found(&numbers, true) };
                let right = Rows::from(numbers);
                let pairs = self.shared.pairs(left.keep(&found), &right.pick(&found));
                Some(self.passing(pairs)?)
            }
            _ => {
                self.state =
                    State::Pairing(Pairing { is_matched: vec![false; left.rows], left, numbers, row: 0, done: 0 });
                None
            }
        })
    }

    fn passing(&mut self, pairs: Chunk) -> Result<Chunk> {
        if self.conditions.is_empty() || pairs.rows == 0 {
            return Ok(pairs);
        }
        let kept = self.conditions.select(&pairs)?;
        Ok(pairs.keep(&kept))
    }

    /// Tries a chunk of pairs. After the last, it gives the left rows that their matches decide on.
    fn pair(&mut self, mut pairing: Pairing) -> Result<Option<Chunk>> {
        let shared = self.shared.clone();
        let kind = shared.kind;
        if pairing.row == pairing.left.rows {
            let Pairing { left, is_matched, .. } = pairing;
            let rows = |wanted: bool| left.pick(&Rows::all(left.rows).select(&is_matched, |own| own == wanted).into());
            return Ok(match kind {
                JoinKind::LeftSemi | JoinKind::LeftAnti => Some(rows(kind == JoinKind::LeftSemi)),
                JoinKind::Left | JoinKind::Full => {
                    let lone = rows(false);
                    let nulls = shared.table.null_row(lone.rows);
                    Some(shared.pairs(lone, &nulls))
                }
                _ => None,
            });
        }
        let (lefts, rights) = pairing.next_pairs(&shared.table, !kind.passes_right());
        let pairs = shared.pairs(pairing.left.pick(&lefts), &rights);
        let kept = if self.conditions.is_empty() || pairs.rows == 0 {
            Rows::all(pairs.rows)
        } else {
            self.conditions.select(&pairs)?
        };
        if kind.keeps_lone_left() || kind == JoinKind::LeftSemi {
            (0..kept.len()).for_each(|place| pairing.is_matched[lefts.get(kept.get(place))] = true);
        }
        if !shared.is_matched.is_empty() {
            (0..kept.len()).for_each(|place| shared.mark(rights.get(kept.get(place)) as u32));
        }
        self.state = State::Pairing(pairing);
        Ok((kind.passes_left() && kind.passes_right()).then(|| pairs.keep(&kept)))
    }

    fn finish(&mut self, start: usize) -> Option<Chunk> {
        let Shared { kind, is_matched, left_types, .. } = &*self.shared;
        let end = is_matched.len().min(start + CHUNK_ROWS);
        self.state = if end < is_matched.len() { State::Finishing(end) } else { State::Done };
        let is_wanted = |row: &usize| is_matched[*row].load(Ordering::Relaxed) == (*kind == JoinKind::RightSemi);
        let rows = (start..end).filter(is_wanted).map(|row| row as u32).collect_vec();
        let nulls = Chunk::new(rows.len(), left_types.iter().map(|data_type| Vector::null(data_type, rows.len())));
        Some(self.shared.pairs(nulls, &rows.into()))
    }
}

impl Pairing {
    /// If `one_will_do`, a row that has found a match gets no more pairs.
    fn next_pairs(&mut self, table: &Table, one_will_do: bool) -> (Rows, Rows) {
        let mut lefts = Vec::with_capacity(CHUNK_ROWS);
        let mut rights = Vec::with_capacity(CHUNK_ROWS);
        while self.row < self.numbers.len() && lefts.len() < CHUNK_ROWS {
            let number = self.numbers[self.row];
            if number != MISSING && !(one_will_do && self.is_matched[self.row]) {
                let positions = table.positions(number);
                let start = positions.start + self.done;
                let end = positions.end.min(start + CHUNK_ROWS - lefts.len());
                rights.extend((start..end).map(|position| table.row_at(position)));
                lefts.resize(rights.len(), self.row as u32);
                if end < positions.end {
                    self.done += end - start;
                    break;
                }
            }
            self.row += 1;
            self.done = 0;
        }
        (lefts.into(), rights.into())
    }
}
