//! Finds the fragment of each row of a table.
//!
//! Only the thresholds of the cuts matter, so a value is coded by how many of its attribute's thresholds it reaches.
//! The keys of a dimension whose codes are all alike are one class, and a row's key then tells all those codes.

use std::sync::Arc;

use advisor::{CodedColumn, CodedRows, Layout, Node, Value, cut_like};
use base::error::Result;
use base::values::coded_column;
use datafusion::arrow::datatypes::FieldRef;
use foldhash::HashMap;
use itertools::Itertools;
use sql::Tables;
use storage::{ColumnCache, Cuts, KeyClasses, RowGroup, Table};

use super::attributes::{Attribute, by_key};

/// Each row group has a bit for each. An attribute that would make more does not divide them further.
const MOST_CLASSES: usize = 4_096;

pub(super) struct Placer {
    pub cuts: Arc<Cuts>,
    layout: Layout,
    /// By attribute, ascending.
    thresholds: Vec<Arc<[Value]>>,
    /// For the table's own columns that are cut along, each with its attribute.
    own: Vec<(usize, FieldRef)>,
    /// One for each of the cuts' keys.
    through_keys: Vec<ThroughKey>,
}

struct ThroughKey {
    field: FieldRef,
    /// Each with its codes by class.
    attributes: Vec<(usize, Vec<u32>)>,
}

fn recoded(column: &CodedColumn, thresholds: &[Value]) -> Vec<u32> {
    let reached = |value: &Value| thresholds.partition_point(|threshold| threshold <= value) as u32;
    let by_code = std::iter::once(0).chain(column.dictionary.iter().map(reached)).collect_vec();
    column.codes.iter().map(|code| by_code[*code as usize]).collect()
}

impl Placer {
    pub fn new(
        table: &Table,
        attributes: &[Attribute],
        layout: Layout,
        tables: &Tables,
        cache: &ColumnCache,
    ) -> Result<Self> {
        let tests = || layout.iter().filter_map(|node| if let Node::Cut(test) = node { Some(test) } else { None });
        let of_attribute = |attribute| -> Arc<[Value]> {
            tests()
                .filter(|test| test.attribute == attribute)
                .flat_map(|test| test.values.edges())
                .cloned()
                .sorted()
                .dedup()
                .collect()
        };
        let thresholds = (0..attributes.len()).map(of_attribute).collect_vec();
        let used = tests().map(|test| test.attribute).unique().collect_vec();
        let field = |column: usize| table.schema.fields()[column].clone();
        let own = used
            .iter()
            .filter(|place| attributes[**place].path.is_empty())
            .map(|place| (*place, field(attributes[*place].column)));
        let by_column = used
            .iter()
            .filter_map(|place| Some((attributes[*place].path.first()?.foreign_key, *place)))
            .into_group_map();
        let mut keys = Vec::new();
        let mut through_keys = Vec::new();
        for (column, places) in by_column.into_iter().sorted() {
            let mut coded = Vec::new();
            for place in &places {
                let Attribute { path, column } = &attributes[*place];
                let (keys, values) = by_key(&path[0], &path[1..], *column, tables, cache)?;
                let codes = recoded(&values, &thresholds[*place]).into_iter().enumerate();
                coded
                    .push(codes.filter_map(|(row, code)| Some((keys.get(row)?, code))).sorted_unstable().collect_vec());
            }
            let (all_keys, classes, codes) = into_classes(&coded);
            keys.push(KeyClasses::new(&field(column), all_keys, classes));
            through_keys.push(ThroughKey { field: field(column), attributes: places.into_iter().zip(codes).collect() });
        }
        let names = used.iter().map(|place| attributes[*place].name(table, tables)).try_collect()?;
        let cuts = Arc::new(Cuts::new(names, layout.iter().filter_map(Node::rows).count(), keys));
        Ok(Self { cuts, own: own.collect(), layout, thresholds, through_keys })
    }

    /// The row group's live rows in the order of their fragments, and how many each fragment has.
    pub fn place(&self, group: &RowGroup, cache: &ColumnCache) -> Result<(Vec<u32>, Vec<usize>)> {
        let live = group.live(0..group.rows);
        let mut codes = vec![Vec::new(); self.thresholds.len()];
        for (attribute, field) in &self.own {
            let values = group.vector(field, cache)?.take(&live)?;
            let thresholds = &self.thresholds[*attribute];
            codes[*attribute] = match values.as_ints().filter(|ints| ints.nulls.is_none()) {
                Some(ints) => {
                    ints.map(|value| thresholds.partition_point(|own| *own <= Value::Int(value.into())) as u32)
                }
                None => recoded(&coded_column(&values.to_array()?)?, thresholds),
            };
        }
        for (keys, ThroughKey { field, attributes }) in self.cuts.keys.iter().zip(&self.through_keys) {
            let classes = group
                .vector(field, cache)?
                .take(&live)?
                .as_ints()
                .map(|ints| ints.map(|key| keys.class(key)))
                .unwrap_or_default();
            for (attribute, by_class) in attributes {
                codes[*attribute] = classes.iter().map(|class| by_class[usize::from(*class)]).collect();
            }
        }
        let column = |(mut codes, thresholds): (Vec<u32>, &Arc<[Value]>)| {
            codes.resize(live.len(), 0);
            CodedColumn { dictionary: thresholds.clone(), codes }
        };
        let rows = CodedRows {
            columns: codes.into_iter().zip(&self.thresholds).map(column).collect(),
            rows: live.len(),
            weight: 1.0,
        };
        let cutting = cut_like(&self.layout, &rows);
        let order = cutting.order.iter().map(|place| live.get(*place as usize) as u32).collect();
        Ok((order, cutting.layout.iter().filter_map(Node::rows).map(|rows| rows as usize).collect()))
    }
}

/// From each attribute's keys and codes, by key: all the keys, their classes, and each attribute's codes by class.
fn into_classes(attributes: &[Vec<(i64, u32)>]) -> (Vec<i64>, Vec<u16>, Vec<Vec<u32>>) {
    let keys = attributes.iter().map(|own| own.iter().map(|(key, _)| *key)).kmerge().dedup().collect_vec();
    let codes_of = |own: &[(i64, u32)]| {
        let mut own = own.iter().peekable();
        keys.iter()
            .map(|key| own.peeking_take_while(|(other, _)| other == key).last().map_or(0, |(_, code)| *code))
            .collect_vec()
    };
    let mut classes = vec![1u16; keys.len()];
    for own in attributes {
        let mut known: HashMap<(u16, u32), usize> = HashMap::default();
        let mut class = |pair: (u16, u32)| {
            let next = known.len() + 1;
            *known.entry(pair).or_insert(next)
        };
        let finer = classes.iter().copied().zip(codes_of(own)).map(&mut class).collect_vec();
        if known.len() < MOST_CLASSES {
            classes = finer.into_iter().map(|class| class as u16).collect();
        }
    }
    let by_class = |own: &Vec<(i64, u32)>| {
        let mut codes = vec![0; MOST_CLASSES];
        classes.iter().zip(codes_of(own)).for_each(|(class, code)| codes[usize::from(*class)] = code);
        codes
    };
    let codes = attributes.iter().map(by_class).collect();
    (keys, classes, codes)
}
