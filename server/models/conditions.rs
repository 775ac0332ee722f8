//! A test of a column as SQL that Tessera, DuckDB and PostgreSQL all read alike.

use base::error::Result;
use itertools::Itertools;
use mining::key::NULL;
use mining::rules::Condition;
use mining::trees::Test;

use crate::columns::Column;

/// The same test twice.
pub(crate) struct Written {
    /// Its names are in quotes.
    pub sql: String,
    /// It says nothing of NULL if the source had none.
    pub readable: String,
}

impl Column {
    pub(crate) fn written(&self, condition: &Condition) -> Result<Written> {
        let quoted = format!("\"{}\"", self.name.replace('"', "\"\""));
        Ok(Written {
            sql: self.test(&quoted, condition, true)?,
            readable: self.test(&self.name, condition, self.has_nulls())?,
        })
    }

    pub(crate) fn written_test(&self, test: &Test) -> Result<Written> {
        self.written(&match test {
            Test::AtMost { key, nulls } => Condition::Within { above: None, at_most: Some(*key), nulls: *nulls },
            Test::Among(keys) => Condition::Among(keys.clone()),
        })
    }

    /// A NULL fails the test unless the test says otherwise.
    fn test(&self, name: &str, condition: &Condition, may_be_null: bool) -> Result<String> {
        let listed = |keys: &[u64], one: &str, many: &str| -> Result<Option<String>> {
            let literals: Vec<String> =
                keys.iter().filter(|key| **key != NULL).map(|key| self.literal(*key)).try_collect()?;
            Ok(match &literals[..] {
                [] => None,
                [only] => Some(format!("{name} {one} {only}")),
                _ => Some(format!("{name} {many} ({})", literals.iter().sorted().join(", "))),
            })
        };
        let any_value = || format!("{name} IS NOT NULL");
        let (of_values, nulls) = match condition {
            Condition::Within { at_most: Some(NULL), nulls, .. } => (None, *nulls),
            Condition::Within { above, at_most, nulls } => {
                let ends = [(">", above), ("<=", at_most)].into_iter().filter_map(|(op, key)| Some((op, (*key)?)));
                let ends: Vec<String> =
                    ends.map(|(op, key)| self.literal(key).map(|end| format!("{name} {op} {end}"))).try_collect()?;
                (Some(if ends.is_empty() { any_value() } else { ends.join(" AND ") }), *nulls)
            }
            Condition::Among(keys) => (listed(keys, "=", "IN")?, keys.contains(&NULL)),
            Condition::NotAmong(keys) => {
                (Some(listed(keys, "<>", "NOT IN")?.unwrap_or_else(any_value)), !keys.contains(&NULL))
            }
        };
        Ok(match (of_values, nulls && may_be_null) {
            (Some(test), true) => format!("({test} OR {name} IS NULL)"),
            (Some(test), false) => test,
            (None, true) => format!("{name} IS NULL"),
            (None, false) => "FALSE".to_owned(),
        })
    }
}
