//! Expressions over chunks.
//!
//! Each step has DataFusion's meaning. Where its operands are integers whose bounds show that it cannot overflow, a
//! [kernel](kernels) computes it. Otherwise DataFusion does, so an error or a wide result is the same as ever.

mod case;
mod compile;
mod conjunction;
mod fallback;
mod kernels;
mod like;
mod per_value;

use base::error::{Kind as ErrorKind, Result};
use base::lanes::checkpoint;
pub(crate) use compile::Compiler;
pub(crate) use conjunction::Conjunction;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use vector::{Coded, Dictionary, Ints, Packed, Rows, Vector, Word, scalar_as_int, with_words};

use self::case::Case;
use self::fallback::Fallback;
use self::kernels::Kernel;
use self::per_value::PerValue;
use crate::chunk::{Chunk, Column};
use crate::int_set::{IntSet, without_nulls};

pub(crate) struct Compiled {
    kind: Kind,
    data_type: DataType,
}

enum Kind {
    Column(usize),
    Constant(Constant),
    /// A term is computed only for the rows that those before it left open.
    Logic {
        is_and: bool,
        terms: Vec<Compiled>,
    },
    /// What the operand's FALSE, TRUE and NULL become.
    Truth {
        operand: Box<Compiled>,
        outcomes: [Option<bool>; 3],
    },
    IsNull {
        operand: Box<Compiled>,
        is_negated: bool,
    },
    InSet {
        operand: Box<Compiled>,
        set: IntSet,
        fallback: Fallback,
    },
    Call {
        operands: Vec<Compiled>,
        kernel: Option<Kernel>,
        fallback: Fallback,
    },
    Case(Case),
    PerValue(Box<PerValue>),
}

enum Constant {
    Int(Option<i64>),
    Text(std::sync::Arc<Dictionary>),
    Other(ScalarValue),
}

impl Constant {
    fn of(value: &ScalarValue) -> Result<Self> {
        let data_type = value.data_type();
        Ok(match scalar_as_int(value) {
            Some(number) => Self::Int(Some(number)),
            None if value.is_null() && vector::is_integer_like(&data_type) => Self::Int(None),
            None if data_type.is_string() => Self::Text(Dictionary::new(value.to_array()?)),
            None => Self::Other(value.clone()),
        })
    }

    fn repeated(&self, rows: usize, data_type: &DataType) -> Result<Vector> {
        Ok(match self {
            Self::Int(value) => Vector::Ints(Ints::constant(*value, rows, data_type.clone())),
            Self::Text(dictionary) => {
                Vector::Coded(Coded { codes: Packed::zeros(rows), dictionary: dictionary.clone() })
            }
            Self::Other(value) => {
                base::memory::check_room_for(value.size().saturating_mul(rows) as u64)?;
                Vector::Plain(value.to_array_of_size(rows)?)
            }
        })
    }
}

/// FALSE, TRUE and NULL as 0, 1 and 2.
fn truths(values: &Vector) -> Result<Vec<u8>> {
    let Vector::Ints(ints) = values.cast(&DataType::Boolean)? else {
        return Err(ErrorKind::Internal.error("a test is not a boolean"));
    };
    let mut truths = ints.map(|value| value as u8);
    ints.nulls.iter().for_each(|nulls| (!nulls.inner()).set_indices().for_each(|row| truths[row] = 2));
    Ok(truths)
}

fn from_truths(truths: &[u8]) -> Vector {
    let nulls = truths.contains(&2).then(|| BooleanBuffer::collect_bool(truths.len(), |row| truths[row] != 2).into());
    Vector::Ints(Ints::booleans(truths.iter().map(|truth| truth & 1).collect(), nulls))
}

fn flags_at(places: &Rows, rows: usize, nulls: Option<NullBuffer>) -> Vector {
    let mut flags = vec![0; rows];
    (0..places.len()).for_each(|place| flags[places.get(place)] = 1);
    Vector::Ints(Ints::booleans(flags, nulls))
}

/// The places below `count` that are not among these, which must ascend.
pub(crate) fn others(places: &Rows, count: usize) -> Rows {
    if places.is_empty() {
        return Rows::all(count);
    }
    let mut is_other = vec![true; count];
    (0..places.len()).for_each(|place| is_other[places.get(place)] = false);
    Rows::all(count).select(&is_other, |is_other| is_other).into()
}

pub(crate) fn true_rows(values: &Vector, rows: &Rows) -> Rows {
    let Vector::Ints(ints) = values else { return Rows::all(0) };
    let places = with_words!(&ints.words, words => rows.select(words, |word| word.wide() + ints.base != 0));
    without_nulls(places.into(), ints, rows)
}

impl Compiled {
    pub fn data_type(&self) -> &DataType {
        &self.data_type
    }

    /// A bare column is not read.
    pub fn column(&self, chunk: &Chunk) -> Result<Column> {
        match self.kind {
            Kind::Column(place) => Ok(chunk.columns[place].clone()),
            _ => self.values(chunk).map(Column::from),
        }
    }

    #[recursive::recursive]
    pub fn values(&self, chunk: &Chunk) -> Result<Vector> {
        match &self.kind {
            Kind::Column(place) => chunk.columns[*place].values(),
            Kind::Constant(constant) => constant.repeated(chunk.rows, &self.data_type),
            Kind::Logic { is_and, terms } => {
                let settles = u8::from(!is_and);
                let mut outcomes = vec![1 - settles; chunk.rows];
                let mut open = Rows::all(chunk.rows);
                for term in terms {
                    if open.is_empty() {
                        break;
                    }
                    let own = truths(&term.values(&chunk.clone().keep(&open))?)?;
                    for (place, truth) in own.iter().enumerate() {
                        let outcome = &mut outcomes[open.get(place)];
                        *outcome = if *truth == 1 - settles { *outcome } else { *truth };
                    }
                    open = open.pick(&Rows::all(own.len()).select(&own, |truth| truth != settles).into());
                }
                Ok(from_truths(&outcomes))
            }
            Kind::Truth { operand, outcomes } => {
                let outcomes = outcomes.map(|outcome| outcome.map_or(2, u8::from));
                let mut truths = truths(&operand.values(chunk)?)?;
                truths.iter_mut().for_each(|truth| *truth = outcomes[usize::from(*truth)]);
                Ok(from_truths(&truths))
            }
            Kind::IsNull { .. } => Ok(flags_at(&self.select(chunk)?, chunk.rows, None)),
            Kind::InSet { operand, set, fallback } => match operand.values(chunk)? {
                Vector::Ints(ints) => Ok(flags_at(&set.select(&ints, &Rows::all(chunk.rows)), chunk.rows, ints.nulls)),
                wide => Vector::typed(fallback.compute(&[wide], chunk.rows)?, &self.data_type),
            },
            Kind::Call { operands, kernel, fallback } => {
                let operands = all_values(operands, chunk)?;
                match kernel.as_ref().and_then(|kernel| kernel.apply(&operands, &self.data_type)) {
                    Some(values) => Ok(values),
                    None => Vector::typed(fallback.compute(&operands, chunk.rows)?, &self.data_type),
                }
            }
            Kind::Case(case) => case.values(chunk, &self.data_type),
            Kind::PerValue(each) => each.values(chunk),
        }
    }

    /// The places of the rows for which it is true, ascending.
    #[recursive::recursive]
    pub fn select(&self, chunk: &Chunk) -> Result<Rows> {
        match &self.kind {
            Kind::Logic { is_and: true, terms } => {
                let mut kept = Rows::all(chunk.rows);
                for term in terms {
                    if !kept.is_empty() {
                        kept = kept.pick(&term.select(&chunk.clone().keep(&kept))?);
                    }
                }
                Ok(kept)
            }
            Kind::Logic { is_and: false, terms } => {
                let mut open = Rows::all(chunk.rows);
                for term in terms {
                    if !open.is_empty() {
                        open = open.pick(&others(&term.select(&chunk.clone().keep(&open))?, open.len()));
                    }
                }
                Ok(others(&open, chunk.rows))
            }
            Kind::IsNull { operand, is_negated } => {
                let column = operand.column(chunk)?;
                let nulls = match column.source()? {
                    Vector::Ints(ints) => column.rows.nulls(ints.nulls.as_ref()),
                    _ => column.values()?.nulls(),
                };
                Ok(match nulls {
                    None => Rows::all(if *is_negated { chunk.rows } else { 0 }),
                    Some(nulls) if *is_negated => nulls.inner().set_indices_u32().collect::<Vec<_>>().into(),
                    Some(nulls) => (!nulls.inner()).set_indices_u32().collect::<Vec<_>>().into(),
                })
            }
            Kind::InSet { operand, set, fallback } => {
                let column = operand.column(chunk)?;
                match column.source()? {
                    Vector::Ints(ints) => Ok(without_nulls(set.select(ints, &column.rows), ints, &column.rows)),
                    _ => select_by(fallback, &[column.values()?], chunk.rows),
                }
            }
            Kind::Call { operands, kernel: None, fallback } => {
                select_by(fallback, &all_values(operands, chunk)?, chunk.rows)
            }
            Kind::PerValue(each) => each.select(chunk),
            _ => {
                let column = self.column(chunk)?;
                Ok(true_rows(column.source()?, &column.rows))
            }
        }
    }
}

fn all_values(operands: &[Compiled], chunk: &Chunk) -> Result<Vec<Vector>> {
    checkpoint();
    operands.iter().map(|operand| operand.values(chunk)).collect()
}

fn select_by(fallback: &Fallback, operands: &[Vector], rows: usize) -> Result<Rows> {
    let outcomes = fallback.compute(operands, rows)?;
    let Some(flags) = outcomes.as_boolean_opt() else { return Ok(Rows::all(0)) };
    let passing = outcomes.nulls().map_or_else(|| flags.values().clone(), |nulls| flags.values() & nulls.inner());
    Ok(passing.set_indices_u32().collect::<Vec<_>>().into())
}
