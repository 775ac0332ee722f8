//! A key's values as integers that are equal only where the values are, and back.

use std::sync::Arc;

use base::error::{Kind, Result, out_of_memory};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, LargeStringArray, StringViewArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::row::{RowConverter, SortField};
use vector::{Coded, Dictionary, Ints, Packed, Rows, Vector, Word, is_integer_like, may_be_wide, with_words};

use super::interner::Interner;
use super::table::MISSING;

/// An entry of a dictionary that no row has had yet.
const UNSEEN: u32 = MISSING - 1;

pub(super) struct Codec {
    form: Form,
    data_type: DataType,
}

enum Form {
    Ints,
    /// The lower 64 bits, and what the value has beyond them, which is 0 where it fits.
    Wide,
    /// By their bits.
    Floats,
    Text(Interner),
    /// Through Arrow's format for rows.
    Other(RowConverter, Interner),
}

/// The numbers of the entries of the dictionary that came last.
#[derive(Default)]
pub(super) struct Translation {
    dictionary: Option<(u64, StringViewArray)>,
    numbers: Vec<u32>,
}

impl Codec {
    pub fn new(data_type: &DataType) -> Result<Self> {
        let form = match data_type {
            own if may_be_wide(own) => Form::Wide,
            own if is_integer_like(own) => Form::Ints,
            own if own.is_floating() => Form::Floats,
            own if own.is_string() => Form::Text(Interner::default()),
            other => Form::Other(RowConverter::new(vec![SortField::new(other.clone())])?, Interner::default()),
        };
        Ok(Self { form, data_type: data_type.clone() })
    }

    /// How many integers a value becomes.
    pub fn parts(&self) -> usize {
        if matches!(self.form, Form::Wide) { 2 } else { 1 }
    }

    pub fn bytes(&self) -> usize {
        if let Form::Text(interner) | Form::Other(_, interner) = &self.form { interner.size() } else { 0 }
    }

    pub fn insert(&mut self, values: &Vector, translation: &mut Translation, parts: &mut Vec<Ints>) -> Result<()> {
        let (numbers, count) = match &mut self.form {
            Form::Text(interner) => (of_text(values, translation, |values| interner.insert(values))?, interner.len()),
            Form::Other(rows, interner) => {
                (of_other(values, &self.data_type, rows, |values| interner.insert(values))?, interner.len())
            }
            _ => return self.find(values, translation, parts),
        };
        parts.push(Ints::numbers(Packed::U32(numbers.into()), count));
        Ok(())
    }

    /// Text that has not been inserted becomes a number that no text has.
    pub fn find(&self, values: &Vector, translation: &mut Translation, parts: &mut Vec<Ints>) -> Result<()> {
        let numbers = |numbers: Vec<u32>| Ints::numbers(Packed::U32(numbers.into()), MISSING as usize + 1);
        match (&self.form, values) {
            (Form::Ints, Vector::Ints(ints)) => parts.push(ints.clone()),
            (Form::Wide, Vector::Ints(ints)) => {
                parts.extend([ints.clone(), Ints::constant(Some(0), ints.len(), DataType::Int64)])
            }
            (Form::Wide, _) => {
                let wide = values.wide_values()?;
                let nulls = values.nulls();
                let beyond = |value: &i128| (value.wrapping_sub((*value as i64).into()) >> 64) as i64;
                let mut high: Vec<i64> = wide.iter().map(beyond).collect();
                nulls.iter().for_each(|nulls| (!nulls.inner()).set_indices().for_each(|row| high[row] = 0));
                parts.push(Ints::new(wide.iter().map(|value| *value as i64).collect(), nulls, DataType::Int64));
                parts.push(Ints::new(high, None, DataType::Int64));
            }
            (Form::Floats, _) => {
                let floats = cast(&values.to_array()?, &DataType::Float64)?;
                let bits =
                    floats.as_primitive::<Float64Type>().values().iter().map(|value| (value + 0.0).to_bits() as i64);
                parts.push(Ints::new(bits.collect(), floats.nulls().cloned(), DataType::Int64));
            }
            (Form::Text(interner), _) => {
                parts.push(numbers(of_text(values, translation, |values| interner.find(values))?))
            }
            (Form::Other(rows, interner), _) => {
                parts.push(numbers(of_other(values, &self.data_type, rows, |values| interner.find(values))?))
            }
            (Form::Ints, _) => {
                return Err(Kind::QueryFailed
                    .error(format!("a key is out of range for {}", base::types::type_name(&self.data_type))));
            }
        }
        Ok(())
    }

    /// Takes its own parts.
    pub fn into_values(self, parts: &mut impl Iterator<Item = Ints>) -> Result<Vector> {
        let mut next = || parts.next().ok_or_else(|| Kind::Internal.error("a key has too few parts"));
        let ints = next()?;
        match self.form {
            _ if ints.is_empty() => Ok(Vector::null(&self.data_type, 0)),
            Form::Ints => Ok(Vector::Ints(Ints { data_type: self.data_type, ..ints })),
            Form::Wide => {
                let high = next()?;
                if high.min == 0 && high.max == 0 {
                    return Ok(Vector::Ints(Ints { data_type: self.data_type, ..ints }));
                }
                let whole = |(low, high): (&i64, &i64)| (i128::from(*high) << 64).wrapping_add((*low).into());
                Vector::from_wide(
                    ints.values().iter().zip(high.values().iter()).map(whole).collect(),
                    ints.nulls.clone(),
                    &self.data_type,
                )
            }
            Form::Floats => {
                let floats = Float64Array::new(ints.map(|bits| f64::from_bits(bits as u64)).into(), ints.nulls.clone());
                Vector::typed(Arc::new(floats), &self.data_type)
            }
            Form::Text(interner) => {
                let codes = Packed::of(ints.values().iter().copied(), interner.len() as u64);
                Ok(Vector::Coded(Coded { codes, dictionary: Dictionary::new(entries(interner, &self.data_type)?) }))
            }
            Form::Other(rows, interner) => {
                let parser = rows.parser();
                let values =
                    rows.convert_rows(ints.values().iter().map(|number| parser.parse(interner.get(*number as usize))))?;
                Vector::typed(values[0].clone(), &self.data_type)
            }
        }
    }
}

fn entries(interner: Interner, data_type: &DataType) -> Result<ArrayRef> {
    let Interner { bytes, ends, null, .. } = interner;
    let nulls =
        null.map(|null| NullBuffer::new(BooleanBuffer::collect_bool(ends.len(), |entry| entry != null as usize)));
    let offsets = std::iter::once(0).chain(ends.into_iter().map(|end| end as i64)).collect::<Vec<_>>();
    let text = LargeStringArray::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), nulls)?;
    cast(&text, data_type).map_err(|_| out_of_memory())
}

fn as_views(array: &ArrayRef) -> Result<StringViewArray> {
    Ok(cast(array, &DataType::Utf8View)?.as_string_view().clone())
}

fn of_text(
    values: &Vector,
    known: &mut Translation,
    number: impl FnOnce(&[Option<&[u8]>]) -> Vec<u32>,
) -> Result<Vec<u32>> {
    let Vector::Coded(Coded { codes, dictionary }) = values else {
        return Ok(number(
            &as_views(&values.to_array()?)?.iter().map(|value| value.map(str::as_bytes)).collect::<Vec<_>>(),
        ));
    };
    let (_, entries) = match &mut known.dictionary {
        Some(last) if last.0 == dictionary.id => last,
        other => {
            known.numbers.clear();
            known.numbers.resize(dictionary.entries.len(), UNSEEN);
            other.insert((dictionary.id, as_views(&dictionary.entries)?))
        }
    };
    let translated = |known: &[u32]| with_words!(codes, codes => Rows::all(codes.len()).map(codes, |code| known[code.wide() as usize]));
    let numbers = translated(&known.numbers);
    if !numbers.contains(&UNSEEN) {
        return Ok(numbers);
    }
    let unseen = Rows::all(numbers.len()).select(&numbers, |number| number == UNSEEN).into_iter();
    let is_first = |code: &usize| std::mem::replace(&mut known.numbers[*code], MISSING) == UNSEEN;
    let new: Vec<usize> = unseen.map(|row| codes.get(row as usize) as usize).filter(is_first).collect();
    let values: Vec<_> =
        new.iter().map(|code| entries.is_valid(*code).then(|| entries.value(*code).as_bytes())).collect();
    new.into_iter().zip(number(&values)).for_each(|(code, number)| known.numbers[code] = number);
    Ok(translated(&known.numbers))
}

fn of_other(
    values: &Vector,
    data_type: &DataType,
    rows: &RowConverter,
    number: impl FnOnce(&[Option<&[u8]>]) -> Vec<u32>,
) -> Result<Vec<u32>> {
    let rows = rows.convert_columns(&[values.cast(data_type)?.to_array()?])?;
    Ok(number(&rows.iter().map(|row| Some(row.data())).collect::<Vec<_>>()))
}
