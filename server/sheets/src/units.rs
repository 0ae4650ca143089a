//! Heights and weights in other units than centimetres and kilograms.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    FeetInches,
    Inches,
    Pounds,
}

impl Unit {
    /// The nearest whole number of centimetres or kilograms.
    pub fn convert(self, text: &str) -> Result<u64, &'static str> {
        let text = text.to_lowercase();
        let amount = |names: &[&str]| {
            let number = names.iter().find_map(|name| text.strip_suffix(name)).unwrap_or(&text);
            whole_number(number.trim())
        };
        let (amount, per_unit, rule) = match self {
            Self::FeetInches => {
                (inches_in(&text), 2.54, "must be feet and inches, such as 5'11\", 5-11 or 511")
            }
            Self::Inches => (amount(&["in", "\""]), 2.54, "must be a whole number of inches"),
            Self::Pounds => {
                (amount(&["lbs", "lb"]), 0.453_592_37, "must be a whole number of pounds")
            }
        };
        amount.map(|amount| (f64::from(amount) * per_unit).round() as u64).ok_or(rule)
    }
}

/// `5.9` and `59` are not among its forms, since each can be read in two ways.
fn inches_in(text: &str) -> Option<u32> {
    let text = text.replace(['’', '′'], "'").replace(['”', '″'], "\"").replace("ft", "'");
    let text = ["''", "\"", "in"].iter().find_map(|mark| text.strip_suffix(mark)).unwrap_or(&text);
    let (feet, inches) = match text.split_once(['\'', '-', ' ']) {
        Some((feet, inches)) => (feet, inches.trim_matches([' ', '-', '\''])),
        None => Some(text).filter(|digits| digits.len() == 3)?.split_at_checked(1)?,
    };
    let inches = if inches.is_empty() && text.contains('\'') { 0 } else { whole_number(inches)? };
    let feet = whole_number(feet.trim()).filter(|feet| (1..=9).contains(feet))?;
    (inches < 12).then_some(feet * 12 + inches)
}

fn whole_number(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_the_same_height_and_a_doubtful_one_gives_none() {
        for text in ["5'11\"", "5' 11''", "5’11”", "5-11", "5'-11\"", "5 11", "511", "5 FT 11 IN"]
        {
            assert_eq!(Unit::FeetInches.convert(text), Ok(180), "{text}");
        }
        assert_eq!(
            ["6'", "600", "6-00", "6 ft"].map(|text| Unit::FeetInches.convert(text)),
            [Ok(183); 4]
        );
        for text in ["5.9", "59", "512", "180", "000", "5-", "tall", "5'1é", "+5-1", "é1"] {
            assert!(Unit::FeetInches.convert(text).is_err(), "{text}");
        }
        assert_eq!(Unit::Inches.convert("071 in"), Ok(180));
        assert_eq!(Unit::Pounds.convert("185 lbs"), Ok(84));
    }
}
