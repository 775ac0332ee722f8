//! `mode`: the most frequent value. Of several, it is the first in the order of WITHIN GROUP, or the least.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, new_empty_array};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};

use super::aggregate::{Summary, aggregate, first_type, is_descending};
use super::arguments::argument;
use super::kept_values::{KeptValues, list_of};
use super::order::{ordered_type, sort_keys};

pub(super) fn mode() -> AggregateUDF {
    aggregate::<Mode>("mode", &[])
}

const COUNTED: &str = "counted_mode";

/// Its second argument is how often each row counts.
pub fn counted_mode() -> AggregateUDF {
    aggregate::<Mode>(COUNTED, &[])
}

#[derive(Debug, Clone)]
struct Mode {
    is_counted: bool,
    data_type: DataType,
    is_descending: bool,
    /// By sort key, so that values which are equal in SQL count together.
    tallies: HashMap<ScalarValue, Tally>,
    /// Counts only grow, so the leader is known at each row of a window without a search.
    leader: Option<(ScalarValue, Tally)>,
    heap_bytes: usize,
}

#[derive(Debug, Clone)]
struct Tally {
    value: ScalarValue,
    count: i64,
}

impl Mode {
    fn add(&mut self, values: &ArrayRef, counts: impl Iterator<Item = i64>) -> Result<()> {
        let keys = sort_keys(values)?;
        for (row, count) in (0..values.len()).zip(counts).filter(|(row, _)| values.is_valid(*row)) {
            let mut entry = match self.tallies.entry(ScalarValue::try_from_array(&keys, row)?.compacted()) {
                Entry::Occupied(known) => known,
                Entry::Vacant(new) => {
                    let value = ScalarValue::try_from_array(values, row)?.compacted();
                    self.heap_bytes += 2 * (value.size() - size_of_val(&value));
                    new.insert_entry(Tally { value, count: 0 })
                }
            };
            entry.get_mut().count += count;
            let key = entry.key();
            let tally = entry.get();
            match &mut self.leader {
                Some((leading, leader)) if leading == key => leader.count = tally.count,
                Some((_, leader)) if leader.count > tally.count => {}
                Some((leading, leader)) if leader.count == tally.count && (*leading > *key) == self.is_descending => {}
                leader => *leader = Some((key.clone(), tally.clone())),
            }
        }
        Ok(())
    }
}

impl Summary for Mode {
    const WITHIN_GROUP: bool = true;

    fn coerce(name: &str, arguments: &[DataType]) -> Result<Vec<DataType>> {
        match arguments {
            [values] => Ok(vec![ordered_type(name, values)?]),
            [values, _] if name == COUNTED => Ok(vec![ordered_type(name, values)?, DataType::Int64]),
            _ => plan_err!("{name} needs one value: mode(x), or mode() WITHIN GROUP (ORDER BY x)"),
        }
    }

    fn state_types(arguments: &[DataType]) -> Vec<DataType> {
        arguments.iter().take(1).chain([&DataType::Int64]).map(KeptValues::state_type).collect()
    }

    fn start(call: &AccumulatorArgs) -> Result<Self> {
        Ok(Self {
            is_counted: call.exprs.len() > 1,
            data_type: first_type(call).clone(),
            is_descending: is_descending(call),
            tallies: HashMap::new(),
            leader: None,
            heap_bytes: 0,
        })
    }
}

impl Accumulator for Mode {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let values = argument(arguments, 0)?;
        match self.is_counted {
            true => self.add(values, argument(arguments, 1)?.as_primitive::<Int64Type>().values().iter().copied()),
            false => self.add(values, std::iter::repeat(1)),
        }
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        for lists in argument(partial, 0)?.as_list::<i32>().iter().zip(argument(partial, 1)?.as_list::<i32>().iter()) {
            if let (Some(values), Some(counts)) = lists {
                self.add(&values, counts.as_primitive::<Int64Type>().values().iter().copied())?;
            }
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let values = if self.tallies.is_empty() {
            new_empty_array(&self.data_type)
        } else {
            ScalarValue::iter_to_array(self.tallies.values().map(|tally| tally.value.clone()))?
        };
        let counts = Int64Array::from_iter_values(self.tallies.values().map(|tally| tally.count));
        Ok(vec![list_of(values), list_of(Arc::new(counts))])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.leader.as_ref().map_or_else(|| (&self.data_type).try_into(), |(_, leader)| Ok(leader.value.clone()))
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.tallies.capacity() * size_of::<(ScalarValue, Tally)>() + self.heap_bytes
    }
}
