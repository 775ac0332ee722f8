//! The two secrets that a client can show, over whichever protocol.

use base::error::{Kind, Result};
use subtle::ConstantTimeEq;

use crate::Access;

/// It has no `Debug`, so that no log line can show it.
pub struct Tokens {
    pub write: Option<String>,
    pub read: Option<String>,
}

impl Tokens {
    pub fn are_set(&self) -> bool {
        self.write.is_some() || self.read.is_some()
    }

    pub fn access(&self, sent: &[u8]) -> Result<Access> {
        let is = |token: &Option<String>| token.as_ref().is_some_and(|token| token.as_bytes().ct_eq(sent).into());
        match (is(&self.write), is(&self.read)) {
            (true, _) => Ok(Access::Write),
            (_, true) => Ok(Access::Read),
            _ => Err(Kind::Unauthorized.error("the token is wrong")),
        }
    }
}
