//! The rows that a classifier learns from, and the fifth of them that is held out to score it.
//!
//! Which rows are held out depends only on their values. It is the same in any order, and whether
//! equal rows come one by one or as one row with a weight.

use std::hash::BuildHasher;

use foldhash::{HashMap, HashSet};
use itertools::Itertools;
use rayon::prelude::*;

use crate::key::Scale;
use crate::{Error, Result, Supervisor};

pub const MOST_CLASSES: usize = 1_000;
const HELD_OUT_ONE_IN: u64 = 5;
/// The distinct values of a feature are counted up to this.
pub(crate) const MANY_VALUES: usize = 4_096;
/// Distinct rows are held in memory, each with its weight, while they have at most this many values.
const MOST_GROUPED_VALUES: usize = 1 << 19;
const GROUPED_BLOCK_ROWS: usize = 8_192;

#[derive(Debug, Clone, Default)]
pub struct Block {
    /// The keys of each feature, and then those of the target.
    pub columns: Vec<Vec<u64>>,
    /// How many rows each stands for.
    pub weights: Vec<u64>,
}

/// Rows that can be read any number of times, a block at a time.
pub trait Source: Sync {
    fn blocks(&self) -> usize;

    fn read(&self, block: usize) -> std::io::Result<Block>;
}

impl Source for Vec<Block> {
    fn blocks(&self) -> usize {
        self.len()
    }

    fn read(&self, block: usize) -> std::io::Result<Block> {
        Ok(self[block].clone())
    }
}

pub struct Examples<'a> {
    source: &'a dyn Source,
    pub(crate) scales: Vec<Scale>,
    /// The target's keys in order. A class is a place in this.
    pub classes: Vec<u64>,
    /// By feature, up to a few thousand.
    pub(crate) distinct: Vec<usize>,
    pub(crate) block_rows: Vec<usize>,
    pub rows: u64,
    /// In place of the source, if it has few distinct rows.
    grouped: Option<Vec<Rows>>,
}

#[derive(Clone)]
pub(crate) struct Rows {
    pub features: Vec<Vec<u64>>,
    pub classes: Vec<u32>,
    pub weights: Vec<u32>,
    pub is_held_out: Vec<bool>,
    /// Equal rows have equal ones.
    pub hashes: Vec<u64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Accuracy {
    pub right: u64,
    /// What always answering the commonest class gets right.
    pub right_by_default: u64,
    pub held_out: u64,
}

#[derive(Default)]
struct Survey {
    /// By column.
    values: Vec<HashSet<u64>>,
    groups: HashMap<Vec<u64>, u64>,
    rows: u64,
}

impl Survey {
    fn has_few_groups(&self) -> bool {
        self.groups.len() * self.values.len() <= MOST_GROUPED_VALUES
    }

    fn note(&mut self, column: usize, keys: impl IntoIterator<Item = u64>) {
        let values = &mut self.values[column];
        for key in keys {
            if values.len() >= MANY_VALUES {
                break;
            }
            values.insert(key);
        }
    }

    fn add(mut self, block: &Block) -> Self {
        self.rows += block.weights.iter().sum::<u64>();
        block.columns.iter().enumerate().for_each(|(column, keys)| self.note(column, keys.iter().copied()));
        let mut row = Vec::new();
        for (place, weight) in block.weights.iter().enumerate().take(if self.has_few_groups() { usize::MAX } else { 0 })
        {
            row.splice(.., block.columns.iter().map(|column| column[place]));
            match self.groups.get_mut(&row) {
                Some(total) => *total += weight,
                None => drop(self.groups.insert(row.clone(), *weight)),
            }
        }
        self
    }

    fn merge(mut self, other: Self) -> Self {
        self.rows += other.rows;
        other.values.into_iter().enumerate().for_each(|(column, keys)| self.note(column, keys));
        if self.has_few_groups() {
            other.groups.into_iter().for_each(|(row, weight)| *self.groups.entry(row).or_default() += weight);
        }
        self
    }
}

impl<'a> Examples<'a> {
    /// Reads the source once. `scales` has an entry for each feature.
    pub fn new(source: &'a dyn Source, scales: Vec<Scale>, supervisor: &dyn Supervisor) -> Result<Self> {
        let start = || Survey { values: vec![HashSet::default(); scales.len() + 1], ..Survey::default() };
        let mut block_rows = vec![0; source.blocks()];
        let read = |survey: Survey, (block, rows): (usize, &mut usize)| {
            supervisor.report(0.0)?;
            let block = source.read(block).map_err(Error::Source)?;
            *rows = block.weights.len();
            Ok(survey.add(&block))
        };
        let blocks = block_rows.par_iter_mut().enumerate().with_min_len(blocks_per_task(source.blocks()));
        let mut survey = blocks.try_fold(start, read).try_reduce(start, |one, other| Ok(one.merge(other)))?;
        if survey.rows > u32::MAX.into() {
            return Err(Error::TooManyRows);
        }
        let groups = survey.has_few_groups().then_some(survey.groups);
        let classes = survey.values.pop().into_iter().flatten().sorted().collect_vec();
        if classes.len() > MOST_CLASSES {
            return Err(Error::TooManyClasses);
        }
        let distinct = survey.values.iter().map(HashSet::len).collect();
        let mut examples = Self { source, scales, classes, distinct, block_rows, rows: survey.rows, grouped: None };
        if let Some(groups) = groups {
            let blocks = examples.divided(groups);
            examples.block_rows = blocks.iter().map(|rows| rows.weights.len()).collect();
            examples.grouped = Some(blocks);
        }
        Ok(examples)
    }

    /// With few distinct rows, holding out all copies of one would hide a whole case from the
    /// learner. So every fifth row is held out, in an order that looks random.
    fn divided(&self, groups: HashMap<Vec<u64>, u64>) -> Vec<Rows> {
        let held_among_first = |rows: u64| (rows + HELD_OUT_ONE_IN - 2) / HELD_OUT_ONE_IN;
        let mut parts = Vec::new();
        let mut before = 0;
        let shuffled =
            groups.iter().sorted_by_cached_key(|(row, _)| (row.iter().fold(0, |hash, key| mix(hash, *key)), *row));
        for (row, &weight) in shuffled {
            let held = held_among_first(before + weight) - held_among_first(before);
            parts.extend([(row, weight - held, false), (row, held, true)].into_iter().filter(|part| part.1 > 0));
            before += weight;
        }
        let block = |parts: &[(&Vec<u64>, u64, bool)]| {
            let columns = (0..=self.scales.len()).map(|column| parts.iter().map(|part| part.0[column]).collect());
            let rows =
                self.rows_of(Block { columns: columns.collect(), weights: parts.iter().map(|part| part.1).collect() });
            Rows { is_held_out: parts.iter().map(|part| part.2).collect(), ..rows }
        };
        parts.chunks(GROUPED_BLOCK_ROWS).map(block).collect()
    }

    fn rows_of(&self, Block { mut columns, weights }: Block) -> Rows {
        let mut hashes = vec![0; weights.len()];
        for column in &columns {
            hashes.iter_mut().zip(column).for_each(|(hash, key)| *hash = mix(*hash, *key));
        }
        let class = |key: u64| self.classes.partition_point(|other| *other < key) as u32;
        Rows {
            classes: columns.pop().into_iter().flatten().map(class).collect(),
            features: columns,
            weights: weights.into_iter().map(|weight| weight as u32).collect(),
            is_held_out: hashes.iter().map(|hash| hash % HELD_OUT_ONE_IN == 0).collect(),
            hashes,
        }
    }

    pub(crate) fn read(&self, block: usize) -> Result<Rows> {
        match &self.grouped {
            Some(blocks) => Ok(blocks[block].clone()),
            None => Ok(self.rows_of(self.source.read(block).map_err(Error::Source)?)),
        }
    }

    /// Adds up what `tally` makes of each block.
    pub(crate) fn total(&self, size: usize, tally: impl Fn(&Rows, &mut [u64]) + Sync) -> Result<Vec<u64>> {
        let of_block = |block| {
            let mut totals = vec![0; size];
            tally(&self.read(block)?, &mut totals);
            Ok(totals)
        };
        let add = |one: Vec<u64>, other: Vec<u64>| Ok(one.iter().zip(other).map(|(a, b)| a + b).collect());
        (0..self.block_rows.len()).into_par_iter().map(of_block).try_reduce(|| vec![0; size], add)
    }

    /// By class: all the rows, and those that are not held out.
    pub(crate) fn class_rows(&self) -> Result<[Vec<u64>; 2]> {
        let classes = self.classes.len();
        let counts = self.total(2 * classes, |rows, counts| {
            for (&class, &weight, &is_held_out) in itertools::izip!(&rows.classes, &rows.weights, &rows.is_held_out) {
                counts[class as usize] += u64::from(weight);
                counts[classes + class as usize] += if is_held_out { 0 } else { u64::from(weight) };
            }
        })?;
        Ok([counts[..classes].to_vec(), counts[classes..].to_vec()])
    }

    /// Scores a classifier, which takes the features of a block and a row's place in it.
    pub(crate) fn score(&self, classify: impl Fn(&[Vec<u64>], usize) -> usize + Sync) -> Result<Accuracy> {
        let commonest = crate::commonest(&self.class_rows()?[1]);
        let totals = self.total(3, |rows, totals| {
            for row in rows.is_held_out.iter().positions(|is_held_out| *is_held_out) {
                let class = rows.classes[row] as usize;
                let counts = [classify(&rows.features, row) == class, commonest == class, true];
                for (total, counts) in totals.iter_mut().zip(counts) {
                    *total += u64::from(counts) * u64::from(rows.weights[row]);
                }
            }
        })?;
        Ok(Accuracy { right: totals[0], right_by_default: totals[1], held_out: totals[2] })
    }
}

/// Few enough tasks that merging their counts is cheap, and enough that no thread waits long.
pub(crate) fn blocks_per_task(blocks: usize) -> usize {
    (blocks / rayon::current_num_threads() / 4).max(1)
}

/// A hash of one more key, which is the same in every run.
pub fn mix(hash: u64, key: u64) -> u64 {
    foldhash::quality::FixedState::with_seed(0).hash_one((hash, key))
}
