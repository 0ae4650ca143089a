//! The retrievals that are under way in this process.

use std::collections::HashSet;

use mdoc_crypto::hash::sha256_hex;
use parking_lot::Mutex;

use crate::refusal::Refusal;

/// By the hash of their code.
#[derive(Default)]
pub struct Retrievals(Mutex<HashSet<String>>);

pub struct UnderWay<'a>(&'a Retrievals, String);

impl Retrievals {
    /// Scanners fire twice, and an issuer takes a second reader for a thief and cancels the code.
    pub fn begin(&self, code: &str) -> Result<UnderWay<'_>, Refusal> {
        let hash = sha256_hex(code.trim().as_bytes());
        let mut all = self.0.lock();
        if all.len() >= MAX_AT_ONCE {
            return Err(Refusal::Overloaded);
        }
        if all.insert(hash.clone()) { Ok(UnderWay(self, hash)) } else { Err(Refusal::UnderWay) }
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.0.lock().remove(&self.1);
    }
}

const MAX_AT_ONCE: usize = 1000;
