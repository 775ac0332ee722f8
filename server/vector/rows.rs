//! A choice of rows from a vector.

use std::ops::Range;

use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use multiversion::multiversion;

const BLOCK_ROWS: usize = 256;

/// By byte, the places of its set bits, and how many they are.
static PLACES: [([u32; 8], u8); 256] = {
    let mut table = [([0; 8], 0); 256];
    let mut at = 0;
    while at < 256 * 8 {
        let (places, count) = &mut table[at / 8];
        if (at / 8) >> (at % 8) & 1 == 1 {
            places[*count as usize] = (at % 8) as u32;
            *count += 1;
        }
        at += 1;
    }
    table
};

/// Eight flags at a time, with no branch for any one of them.
#[multiversion(targets("x86_64+avx2"))]
fn push_places(flags: &[u8; BLOCK_ROWS], start: u32, kept: &mut Vec<u32>) {
    for (first, some) in (start..).step_by(64).zip(flags.as_chunks::<64>().0) {
        if some.iter().fold(0, |any, flag| any | flag) == 0 {
            continue;
        }
        let mut found = [0; 64 + 8];
        let mut count = 0;
        for (first, eight) in (first..).step_by(8).zip(some.as_chunks::<8>().0) {
            // The product has the lowest bit of each byte in its highest byte.
            let (places, more) =
                &PLACES[(u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as usize];
            found[count..count + 8].copy_from_slice(&places.map(|place| first + place));
            count += usize::from(*more);
        }
        kept.extend_from_slice(&found[..count]);
    }
}

/// The binary asks for no more than any x86-64 has. Where there is AVX2, this compares and looks up eight values at once.
#[multiversion(targets("x86_64+avx2+bmi2"))]
fn flag_passing<T: Copy, F: Fn(T) -> bool>(flags: &mut [u8; BLOCK_ROWS], values: &[T], passes: F) {
    for (flag, value) in flags.iter_mut().zip(values) {
        *flag = u8::from(passes(*value));
    }
}

#[derive(Debug, Clone)]
pub enum Rows {
    Range(Range<usize>),
    /// In any order, and with repeats.
    List(ScalarBuffer<u32>),
}

impl From<Vec<u32>> for Rows {
    fn from(list: Vec<u32>) -> Self {
        Self::List(list.into())
    }
}

impl Rows {
    pub fn all(count: usize) -> Self {
        Self::Range(0..count)
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::List(list) => list.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, place: usize) -> usize {
        match self {
            Self::Range(range) => range.start + place,
            Self::List(list) => list[place] as usize,
        }
    }

    /// Whether the two are one choice. It may miss two lists that are equal.
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Range(one), Self::Range(other)) => one == other,
            (Self::List(one), Self::List(other)) => one.ptr_eq(other),
            _ => false,
        }
    }

    /// Some of these rows, by their places among them.
    pub fn pick(&self, places: &Self) -> Self {
        match (self, places) {
            (Self::Range(own), _) if own.start == 0 => places.clone(),
            (Self::Range(own), Self::Range(places)) => Self::Range(own.start + places.start..own.start + places.end),
            (Self::Range(own), Self::List(places)) => {
                places.iter().map(|place| own.start as u32 + place).collect::<Vec<_>>().into()
            }
            (Self::List(own), _) => Self::List(places.gather(own)),
        }
    }

    pub fn gather<T: datafusion::arrow::datatypes::ArrowNativeType>(&self, from: &ScalarBuffer<T>) -> ScalarBuffer<T> {
        match self {
            Self::Range(range) => from.slice(range.start, range.len()),
            Self::List(_) => self.map(from, |value| value).into(),
        }
    }

    /// `convert` of the value in each of these rows.
    #[inline]
    pub fn map<T: Copy, U>(&self, from: &[T], mut convert: impl FnMut(T) -> U) -> Vec<U> {
        match self {
            Self::Range(range) => from[range.clone()].iter().map(|value| convert(*value)).collect(),
            Self::List(list) => list.iter().map(|row| convert(from[*row as usize])).collect(),
        }
    }

    /// The places of the rows whose value passes.
    ///
    /// It first writes a flag for each of a block of rows, which the compiler can do many at a time.
    #[inline]
    pub fn select<T: Copy>(&self, from: &[T], passes: impl Fn(T) -> bool + Copy) -> Vec<u32> {
        let mut kept = Vec::with_capacity(self.len() + 8);
        let mut flags = [0; BLOCK_ROWS];
        for start in (0..self.len()).step_by(BLOCK_ROWS) {
            let count = BLOCK_ROWS.min(self.len() - start);
            match self {
                Self::Range(range) => flag_passing(&mut flags, &from[range.start + start..][..count], passes),
                Self::List(list) => flag_passing(&mut flags, &list[start..][..count], |row| passes(from[row as usize])),
            }
            flags[count..].fill(0);
            push_places(&flags, start as u32, &mut kept);
        }
        kept
    }

    /// `None` if none of these rows is NULL.
    pub fn nulls(&self, from: Option<&NullBuffer>) -> Option<NullBuffer> {
        let from = from?;
        let nulls = match self {
            Self::Range(range) => from.slice(range.start, range.len()),
            Self::List(list) => {
                let bits = from.validity();
                let offset = from.offset();
                let is_valid = |place: usize| {
                    let bit = offset + list[place] as usize;
                    bits[bit / 8] >> (bit % 8) & 1 == 1
                };
                BooleanBuffer::collect_bool(list.len(), is_valid).into()
            }
        };
        (nulls.null_count() > 0).then_some(nulls)
    }
}
