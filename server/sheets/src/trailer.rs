//! The last line of a file, which says how many rows it should have.

use std::ops::ControlFlow;

use regex_lite::Regex;
use serde::{Deserialize, Serialize};

use crate::cell::{Row, RowVisitor};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trailer {
    /// A regular expression for the start of the line, whose one group is the count.
    pattern: String,
    /// How many lines the count includes that are not rows, such as the header and the trailer itself.
    #[serde(default)]
    other_lines: u32,
}

pub struct TrailerCheck {
    pattern: Regex,
    other_lines: u32,
}

impl TrailerCheck {
    pub fn new(Trailer { pattern, other_lines }: &Trailer) -> Result<Self, String> {
        let compiled = Regex::new(&format!("^(?:{pattern})"));
        let compiled = compiled.map_err(|error| format!("pattern is invalid: {error}"))?;
        match compiled.captures_len() {
            2 => Ok(Self { pattern: compiled, other_lines: *other_lines }),
            _ => {
                Err("pattern needs one pair of brackets around the count, as in 'TRL([0-9]{9})'"
                    .into())
            }
        }
    }

    /// Visits all but the last of the rows that `each_row` gives, and fails unless that one counts them.
    pub fn each_row(
        &self,
        each_row: impl FnOnce(RowVisitor) -> Result<(), String>,
        line_of: impl FnOnce(Row) -> String,
        visit: RowVisitor,
    ) -> Result<(), String> {
        let mut last = None;
        let mut count = 0;
        let mut flow = ControlFlow::Continue(());
        each_row(&mut |row| {
            if let Some(before) = last.replace(row) {
                count += 1;
                flow = visit(before);
            }
            flow
        })?;
        if flow.is_break() {
            return Ok(());
        }
        let line = last.map(line_of).unwrap_or_default();
        let stated = self.pattern.captures(&line).and_then(|groups| groups.get(1));
        let stated = stated.and_then(|digits| digits.as_str().trim().parse::<u64>().ok());
        let counted = count + u64::from(self.other_lines);
        match stated {
            None => Err("does not end with its trailer, so it may be cut short".into()),
            Some(stated) if stated != counted => Err(format!(
                "its trailer counts {stated}, but it has {count} rows{}",
                match self.other_lines {
                    0 => String::new(),
                    others => format!(" and {others} other lines"),
                }
            )),
            Some(_) => Ok(()),
        }
    }
}
