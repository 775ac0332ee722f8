//! Integers, dates, times, booleans and decimals that fit 64 bits, as offsets from a base.
//!
//! ```text
//! 19920101, 19981231, 19950617     is     base 19920101 and the 16-bit words 0, 61130, 30516
//! ```

use std::borrow::Cow;
use std::sync::LazyLock;

use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType};

use crate::rows::Rows;

#[derive(Debug, Clone)]
pub enum Packed {
    U8(ScalarBuffer<u8>),
    U16(ScalarBuffer<u16>),
    U32(ScalarBuffer<u32>),
    I64(ScalarBuffer<i64>),
}

pub trait Word: ArrowNativeType + Ord {
    fn wide(self) -> i64;

    /// Drops the bits that do not fit.
    fn narrow(value: i64) -> Self;

    /// Whether it is at most `span` above `low`, with wrapping.
    fn is_within(self, low: Self, span: Self) -> bool;

    fn packed(words: ScalarBuffer<Self>) -> Packed;
}

macro_rules! word {
    ($word:ty, $unsigned:ty, $variant:ident) => {
        impl Word for $word {
            #[inline]
            fn wide(self) -> i64 {
                self.into()
            }

            #[inline]
            fn narrow(value: i64) -> Self {
                value as Self
            }

            #[inline]
            fn is_within(self, low: Self, span: Self) -> bool {
                self.wrapping_sub(low) as $unsigned <= span as $unsigned
            }

            fn packed(words: ScalarBuffer<Self>) -> Packed {
                Packed::$variant(words)
            }
        }
    };
}

word!(u8, u8, U8);
word!(u16, u16, U16);
word!(u32, u32, U32);
word!(i64, u64, I64);

/// Compiles the body once for each width of word.
#[macro_export]
macro_rules! with_words {
    ($packed:expr, $words:ident => $body:expr) => {
        match $packed {
            $crate::Packed::U8($words) => $body,
            $crate::Packed::U16($words) => $body,
            $crate::Packed::U32($words) => $body,
            $crate::Packed::I64($words) => $body,
        }
    };
}

impl Packed {
    pub fn len(&self) -> usize {
        with_words!(self, words => words.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn bytes(&self) -> usize {
        with_words!(self, words => words.inner().len())
    }

    #[inline]
    pub fn get(&self, row: usize) -> i64 {
        with_words!(self, words => words[row].wide())
    }

    pub fn take(&self, rows: &Rows) -> Self {
        with_words!(self, words => Word::packed(rows.gather(words)))
    }

    pub fn zeros(count: usize) -> Self {
        static ZEROS: LazyLock<ScalarBuffer<u8>> = LazyLock::new(|| vec![0; 1 << 17].into());
        Self::U8(if count <= ZEROS.len() { ZEROS.slice(0, count) } else { vec![0; count].into() })
    }

    /// In the narrowest words that hold `largest`.
    pub fn of(offsets: impl Iterator<Item = i64>, largest: u64) -> Self {
        fn collect<W: Word>(offsets: impl Iterator<Item = i64>) -> Packed {
            W::packed(offsets.map(W::narrow).collect::<Vec<_>>().into())
        }
        match largest {
            ..=0xFF => collect::<u8>(offsets),
            0x100..=0xFFFF => collect::<u16>(offsets),
            0x1_0000..=0xFFFF_FFFF => collect::<u32>(offsets),
            _ => collect::<i64>(offsets),
        }
    }

    /// The words as the numbers of rows.
    pub fn as_rows(&self) -> Rows {
        match self {
            Self::U32(words) => Rows::List(words.clone()),
            other => {
                with_words!(other, words => words.iter().map(|word| word.wide() as u32).collect::<Vec<_>>()).into()
            }
        }
    }
}

#[derive(Debug, Clone)]
pub struct Ints {
    pub words: Packed,
    /// A value is this plus its word, with wrapping.
    pub base: i64,
    /// Every value is within these, also the one in a NULL's place. They need not be tight, but a word
    /// could hold either.
    pub min: i64,
    pub max: i64,
    pub nulls: Option<NullBuffer>,
    pub data_type: DataType,
}

/// Before SSE4.2, 64-bit integers are compared one at a time.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn least_and_greatest(values: &[i64]) -> (i64, i64) {
    let first = values.first().copied().unwrap_or(0);
    let (mut least, mut greatest) = (first, first);
    for value in values {
        (least, greatest) = (least.min(*value), greatest.max(*value));
    }
    (least, greatest)
}

impl Ints {
    /// Finds the bounds. What stands in a NULL's place may be anything.
    pub fn new(mut values: Vec<i64>, nulls: Option<NullBuffer>, data_type: DataType) -> Self {
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
        if let Some(nulls) = &nulls {
            let filler = nulls.valid_indices().next().map_or(0, |row| values[row]);
            (!nulls.inner()).set_indices().for_each(|row| values[row] = filler);
        }
        let (min, max) = least_and_greatest(&values);
        Self { words: Packed::I64(values.into()), base: 0, min, max, nulls, data_type }
    }

    pub fn constant(value: Option<i64>, count: usize, data_type: DataType) -> Self {
        let base = value.unwrap_or(0);
        let nulls = value.is_none().then(|| NullBuffer::new_null(count));
        Self { words: Packed::zeros(count), base, min: base, max: base, nulls, data_type }
    }

    /// Each flag is 0 or 1.
    pub fn booleans(flags: Vec<u8>, nulls: Option<NullBuffer>) -> Self {
        Self { words: Packed::U8(flags.into()), base: 0, min: 0, max: 1, nulls, data_type: DataType::Boolean }
    }

    /// Numbers below `count`.
    pub fn numbers(words: Packed, count: usize) -> Self {
        Self { words, base: 0, min: 0, max: (count as i64 - 1).max(0), nulls: None, data_type: DataType::Int64 }
    }

    pub fn len(&self) -> usize {
        self.words.len()
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Whether some row is not NULL.
    pub fn has_values(&self) -> bool {
        self.nulls.as_ref().map_or(0, NullBuffer::null_count) < self.len()
    }

    /// How far the bounds are apart.
    pub fn span(&self) -> u64 {
        self.max.abs_diff(self.min)
    }

    pub fn get(&self, row: usize) -> Option<i64> {
        let is_valid = self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        is_valid.then(|| self.base.wrapping_add(self.words.get(row)))
    }

    /// `convert` of every value, NULL or not.
    #[inline]
    pub fn map<T>(&self, mut convert: impl FnMut(i64) -> T) -> Vec<T> {
        let base = self.base;
        with_words!(&self.words, words => words.iter().map(|word| convert(base.wrapping_add(word.wide()))).collect())
    }

    pub fn values(&self) -> Cow<'_, [i64]> {
        match &self.words {
            Packed::I64(words) if self.base == 0 => Cow::Borrowed(words),
            _ => Cow::Owned(self.map(|value| value)),
        }
    }

    pub fn take(&self, rows: &Rows) -> Self {
        let nulls = rows.nulls(self.nulls.as_ref());
        if self.min == self.max {
            return Self { nulls, ..Self::constant(Some(self.min), rows.len(), self.data_type.clone()) };
        }
        Self { words: self.words.take(rows), nulls, data_type: self.data_type.clone(), ..*self }
    }

    /// In as few bytes as the bounds allow.
    pub fn compact(self) -> Self {
        let shift = self.base.wrapping_sub(self.min);
        let span = self.span();
        if span > u64::from(u32::MAX) {
            return self;
        }
        let words = match span {
            0 => Packed::zeros(self.len()),
            _ => {
                with_words!(&self.words, words => Packed::of(words.iter().map(|own| own.wide().wrapping_add(shift)), span))
            }
        };
        Self { words, base: self.min, ..self }
    }
}
