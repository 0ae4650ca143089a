//! Age statements: `age_over_NN` is a question, not a key to look up.

use jiff::civil::Date;

/// The NN of an identifier of the form `age_over_NN`.
pub fn age_in_statement(id: &str) -> Option<u8> {
    match id.strip_prefix("age_over_")?.as_bytes() {
        [tens @ b'0'..=b'9', units @ b'0'..=b'9'] => Some((tens - b'0') * 10 + (units - b'0')),
        _ => None,
    }
}

/// Picks the statement that answers "is the holder `asked` or older?" (ISO/IEC 18013-5, 7.2.5).
///
/// That is the lowest true one at or above `asked`, or else the highest false one at or below it.
pub fn nearest_age_statement(asked: u8, statements: &[(u8, bool)]) -> Option<(u8, bool)> {
    let statements = statements.iter().copied();
    let proves_older = statements.clone().filter(|&(age, over)| over && age >= asked).min();
    proves_older.or_else(|| statements.filter(|&(age, over)| !over && age <= asked).max())
}

pub(crate) fn statement_id(age: u8) -> String {
    format!("age_over_{age:02}")
}

/// Whole years lived. Someone born on 29 February ages on 1 March in other years, so that no
/// statement turns true early under either legal convention.
pub(crate) fn age_on(today: Date, birth: Date) -> Option<u64> {
    let birthday_is_to_come = (today.month(), today.day()) < (birth.month(), birth.day());
    u64::try_from(today.year() - birth.year() - i16::from(birthday_is_to_come)).ok()
}
