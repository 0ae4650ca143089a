//! How much of a whole one run may change.

use std::str::FromStr;

/// It is written as `500` or as `2%`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Limit {
    /// So many.
    Count(usize),
    /// So many in a hundred.
    Percent(f64),
}

impl Limit {
    /// How many that is, of a whole of this size.
    pub fn of(self, size: usize) -> usize {
        match self {
            Self::Count(count) => count,
            Self::Percent(share) => (size as f64 * share / 100.0) as usize,
        }
    }
}

impl FromStr for Limit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = match text.strip_suffix('%') {
            Some(share) => {
                share.trim().parse().ok().filter(|it| (0.0..=100.0).contains(it)).map(Self::Percent)
            }
            None => text.parse().ok().map(Self::Count),
        };
        parsed.ok_or("it must be a number such as 500, or a share from 0% to 100%")
    }
}
