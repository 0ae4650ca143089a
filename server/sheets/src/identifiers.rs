//! Identifiers that a program has treated as quantities. They are stored as they are written, so
//! `1001.0` would become another holder than `1001`.

/// Why this text is probably not the identifier that was meant.
pub fn doubt(text: &str) -> Option<&'static str> {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let (first, rest) = text.split_at_checked(text.find(MARKS).unwrap_or(text.len()))?;
    let groups = || rest.split(MARKS).skip(1);
    let has_no_cents = matches!(groups().last(), Some("0" | "00")) && groups().count() == 1;
    let has_thousands = first.len() <= 3
        && !first.starts_with('0')
        && !rest.is_empty()
        && groups().all(|group| group.len() == 3 && is_digits(group));
    if is_digits(first) && (has_no_cents || has_thousands) {
        Some("is kept as it is written, but looks like a number that was formatted on its way here")
    } else if text.contains(|c| matches!(c, '０'..='９')) && text.chars().all(char::is_numeric) {
        Some("is kept as it is written, in full-width digits")
    } else {
        None
    }
}

/// A plain space is left out, since people write long numbers with it.
const MARKS: [char; 5] = ['.', ',', '\'', '\u{A0}', '\u{202F}'];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_formatted_number_is_doubted_and_an_ordinary_identifier_is_not() {
        for text in ["1001.0", "1001,00", "1,001", "1.001.002", "1\u{A0}001", "１００１"] {
            assert!(doubt(text).is_some(), "{text}");
        }
        for text in ["", "1001", "000417", "1.2", "12.34.56", "001.002", "123 456", "A.0", "O'Hara"]
        {
            assert_eq!(doubt(text), None, "{text}");
        }
    }
}
