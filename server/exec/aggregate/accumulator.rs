//! The state of one aggregate for all groups, and the two simplest: a count and an extreme.

use base::error::{Kind, Result};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::DataType;
use vector::{Ints, Vector, Word, with_words};

/// Which group each of some rows is in.
#[derive(Clone, Copy)]
pub(crate) struct Grouping<'a> {
    /// `None` where there is no GROUP BY, and so one group.
    pub numbers: Option<&'a [u32]>,
    pub rows: usize,
    /// How many groups there are by now.
    pub count: usize,
}

pub(crate) trait Accumulator: Send {
    fn update(&mut self, arguments: &[Vector], groups: Grouping) -> Result<()>;

    /// Takes in what [`Self::state`] gave.
    fn merge(&mut self, state: &[Vector], groups: Grouping) -> Result<()>;

    fn state(self: Box<Self>, count: usize) -> Result<Vec<Vector>>;

    fn finish(self: Box<Self>, count: usize) -> Result<Vector>;

    fn bytes(&self) -> usize;
}

impl Grouping<'_> {
    /// Calls `add` with the state of each row's group and its value, where that is not NULL.
    #[inline]
    pub(super) fn each<S: Clone, T: Copy>(
        &self,
        states: &mut [S],
        values: &[T],
        nulls: Option<&NullBuffer>,
        mut add: impl FnMut(&mut S, T),
    ) {
        match (self.numbers, nulls) {
            (Some(numbers), None) => {
                numbers.iter().zip(values).for_each(|(number, value)| add(&mut states[*number as usize], *value))
            }
            (Some(numbers), Some(nulls)) => {
                nulls.valid_indices().for_each(|row| add(&mut states[numbers[row] as usize], values[row]))
            }
            // In a local the state stays in registers.
            (None, nulls) => {
                let mut state = states[0].clone();
                match nulls {
                    None => values.iter().for_each(|value| add(&mut state, *value)),
                    Some(nulls) => nulls.valid_indices().for_each(|row| add(&mut state, values[row])),
                }
                states[0] = state;
            }
        }
    }

    #[inline]
    pub(super) fn each_int<S: Clone>(&self, states: &mut [S], ints: &Ints, mut add: impl FnMut(&mut S, i64)) {
        let base = ints.base;
        with_words!(&ints.words, words => {
            self.each(states, words, ints.nulls.as_ref(), |state, word| add(state, base.wrapping_add(word.wide())))
        })
    }
}

pub(super) fn ints(values: &Vector) -> Result<&Ints> {
    values.as_ints().ok_or_else(|| Kind::QueryFailed.error("a value is out of range for its type"))
}

pub(super) fn nulls_where(count: usize, is_null: impl Fn(usize) -> bool) -> Option<NullBuffer> {
    Some(NullBuffer::new(BooleanBuffer::collect_bool(count, |group| !is_null(group))))
        .filter(|nulls| nulls.null_count() > 0)
}

#[derive(Default)]
pub(super) struct Count(Vec<i64>);

impl Accumulator for Count {
    fn update(&mut self, arguments: &[Vector], groups: Grouping) -> Result<()> {
        self.0.resize(groups.count, 0);
        let nulls = arguments[0].nulls();
        match groups.numbers {
            Some(numbers) => groups.each(&mut self.0, numbers, nulls.as_ref(), |count, _| *count += 1),
            None => self.0[0] += (groups.rows - nulls.map_or(0, |nulls| nulls.null_count())) as i64,
        }
        Ok(())
    }

    fn merge(&mut self, state: &[Vector], groups: Grouping) -> Result<()> {
        self.0.resize(groups.count, 0);
        groups.each_int(&mut self.0, ints(&state[0])?, |count, more| *count += more);
        Ok(())
    }

    fn state(self: Box<Self>, count: usize) -> Result<Vec<Vector>> {
        Ok(vec![self.finish(count)?])
    }

    fn finish(mut self: Box<Self>, count: usize) -> Result<Vector> {
        self.0.resize(count, 0);
        Ok(Vector::Ints(Ints::new(self.0, None, DataType::Int64)))
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<i64>()
    }
}

pub(super) struct Extreme {
    /// Each with whether the group has had a value.
    extremes: Vec<(i64, bool)>,
    is_max: bool,
    data_type: DataType,
}

impl Extreme {
    pub fn new(is_max: bool, data_type: DataType) -> Self {
        Self { extremes: Vec::new(), is_max, data_type }
    }

    fn grow(&mut self, count: usize) {
        self.extremes.resize(count, (if self.is_max { i64::MIN } else { i64::MAX }, false));
    }
}

impl Accumulator for Extreme {
    fn update(&mut self, arguments: &[Vector], groups: Grouping) -> Result<()> {
        self.grow(groups.count);
        let values = ints(&arguments[0])?;
        match (self.is_max, groups.numbers, self.extremes.first()) {
            // Nothing within these bounds could change it.
            (true, None, Some((most, true))) if values.max <= *most => {}
            (false, None, Some((least, true))) if values.min >= *least => {}
            (true, ..) => groups.each_int(&mut self.extremes, values, |own, value| *own = (own.0.max(value), true)),
            (false, ..) => groups.each_int(&mut self.extremes, values, |own, value| *own = (own.0.min(value), true)),
        }
        Ok(())
    }

    fn merge(&mut self, state: &[Vector], groups: Grouping) -> Result<()> {
        self.update(state, groups)
    }

    fn state(self: Box<Self>, count: usize) -> Result<Vec<Vector>> {
        Ok(vec![self.finish(count)?])
    }

    fn finish(mut self: Box<Self>, count: usize) -> Result<Vector> {
        self.grow(count);
        let nulls = nulls_where(count, |group| !self.extremes[group].1);
        Ok(Vector::Ints(Ints::new(self.extremes.iter().map(|own| own.0).collect(), nulls, self.data_type)))
    }

    fn bytes(&self) -> usize {
        self.extremes.capacity() * size_of::<(i64, bool)>()
    }
}
