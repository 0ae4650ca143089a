//! A workbook's number as its format shows it, so that `00123` keeps its zeros.

/// A format that is more than digits and fixed text is not applied.
pub fn shown(value: f64, format: Option<&str>) -> String {
    let is_whole = value >= 0.0 && value.fract() == 0.0;
    match format.filter(|_| is_whole).and_then(slots) {
        Some(slots) => fill(&slots, value.to_string()),
        None => value.to_string(),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum FormatPart {
    Literal(char),
    Digit,
    /// Shows nothing where the number has no digit for it.
    OptionalDigit,
}

/// `None` if it is not understood, or shows no digit.
fn slots(format: &str) -> Option<Vec<FormatPart>> {
    let mut slots = Vec::new();
    let mut marks = format.chars();
    let mut is_quoted = false;
    while let Some(mark) = marks.next() {
        match mark {
            '"' => is_quoted = !is_quoted,
            literal if is_quoted || " -()/+".contains(literal) => {
                slots.push(FormatPart::Literal(literal));
            }
            '\\' => slots.extend(marks.next().map(FormatPart::Literal)),
            '#' if !slots.contains(&FormatPart::Digit) => slots.push(FormatPart::OptionalDigit),
            '0' | '#' => slots.push(FormatPart::Digit),
            'G' if marks.as_str().starts_with("eneral") => {
                marks.find(|mark| *mark == 'l');
                slots.push(FormatPart::Digit);
            }
            // Spacing, colours, locales and conditions show no digit.
            '_' | '*' => _ = marks.next(),
            '[' => _ = marks.find(|mark| *mark == ']'),
            '.' if format.matches('.').count() > 1 => slots.push(FormatPart::Literal('.')),
            ';' => break,
            _ => return None,
        }
    }
    slots.iter().any(|slot| !matches!(slot, FormatPart::Literal(_))).then_some(slots)
}

/// From the right. The first place for a digit takes all that are left.
fn fill(slots: &[FormatPart], mut digits: String) -> String {
    let first = slots.iter().position(|slot| !matches!(slot, FormatPart::Literal(_)));
    let mut backwards = Vec::new();
    for (position, slot) in slots.iter().enumerate().rev() {
        match *slot {
            FormatPart::Literal(letter) => backwards.push(letter),
            FormatPart::Digit => backwards.push(digits.pop().unwrap_or('0')),
            FormatPart::OptionalDigit => backwards.extend(digits.pop()),
        }
        if Some(position) == first {
            backwards.extend(digits.chars().rev());
        }
    }
    backwards.iter().rev().collect::<String>().trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_as_its_format_shows_it() {
        let formats = [
            ("General", "1234"),
            ("000000", "001234"),
            ("00", "1234"),
            ("0.00", "1234"),
            ("#,##0", "1234"),
            ("0.00E+00", "1234"),
            ("\"NL\"00000", "NL01234"),
            (r"000\-000", "001-234"),
            ("\"D\"#", "D1234"),
            ("\"D\"######", "D1234"),
            ("\"D-\"General", "D-1234"),
            ("##-##", "12-34"),
        ];
        for (format, expected) in formats {
            assert_eq!(shown(1234.0, Some(format)), expected, "{format}");
        }
        for format in ["000000_ ", "000000_)", "[$-409]000000", "[Black]000000", "0#####"] {
            assert_eq!(shown(417.0, Some(format)), "000417", "{format}");
        }
        assert_eq!(shown(12.5, Some("000")), "12.5");
    }
}
