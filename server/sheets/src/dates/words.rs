//! The pieces of a written date: numbers, names of months, and a time of day.

use jiff::civil::Time;
use jiff::tz::Offset;

/// The runs of digits, and of letters.
pub fn pieces(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || ".,/-–‐‑".contains(c));
        let first = rest.chars().next()?;
        let is_alike =
            |c: char| if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_alphabetic() };
        let length = rest.find(|c| !is_alike(c)).unwrap_or(rest.len()).max(first.len_utf8());
        let piece;
        (piece, rest) = rest.split_at_checked(length)?;
        Some(piece)
    })
}

pub fn month_named(word: &str) -> Option<i32> {
    if word.len() < 3 || !word.starts_with(char::is_alphabetic) {
        return None;
    }
    let mut fitting =
        (1..).zip(MONTHS).filter(|(_, names)| names.split(' ').any(|name| name.starts_with(word)));
    fitting.next().filter(|_| fitting.next().is_none()).map(|(month, _)| month)
}

/// Whether a word may stand in a date without meaning anything.
pub fn is_filler(piece: &str) -> bool {
    FILLERS.split(' ').any(|word| word == piece || piece.len() > 2 && word.starts_with(piece))
}

pub fn time_of_day(text: &str) -> Option<(Time, Option<Offset>)> {
    let text: String = text.to_lowercase().split_whitespace().collect();
    let (clock, suffix) = text.split_at_checked(
        text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.')).unwrap_or(text.len()),
    )?;
    let mut parts = clock.split('.').next()?.split(':').map(|part| part.parse::<i8>().ok());
    let hour = parts.next()??;
    let minute = parts.next()??;
    let second = parts.next().unwrap_or(Some(0))?;
    let (hour, zone) = match suffix.split_at_checked(2) {
        Some(("am", zone)) if hour <= 12 => (hour % 12, zone),
        Some(("pm", zone)) if hour <= 12 => (hour % 12 + 12, zone),
        _ => (hour, suffix),
    };
    let offset = match zone {
        "" => None,
        "z" | "utc" | "gmt" => Some(Offset::UTC),
        numeric => Some(
            jiff::fmt::temporal::Pieces::parse(&format!("2000-01-01T00:00{numeric}"))
                .ok()?
                .to_numeric_offset()?,
        ),
    };
    Some((Time::new(hour, minute, second, 0).ok()?, offset))
}

/// English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters of a name will do.
const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
];
const FILLERS: &str =
    "st nd rd th er of de at 年 月 日 monday tuesday wednesday thursday friday saturday sunday";
