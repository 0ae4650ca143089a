//! Names, numbers, dates and refusals, as staff would say them.

use jiff::civil::Date;
use mdoc_authority::Refusal;

/// `family_name` becomes "Family name".
pub fn label(id: &str) -> String {
    let word = |word: &str| match ABBREVIATIONS.contains(&word) {
        true => word.to_uppercase(),
        false => word.to_owned(),
    };
    capitalised(&id.split('_').map(word).collect::<Vec<_>>().join(" "))
}

pub fn sentence(text: &str) -> String {
    let stop = if text.ends_with(['.', '?', '!']) { "" } else { "." };
    let begins_with_a_name = text.split(' ').next().is_some_and(|word| word.contains('_'));
    format!("{}{stop}", if begins_with_a_name { text.into() } else { capitalised(text) })
}

pub fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

pub fn number(value: usize) -> String {
    let digits = value.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub fn count(value: usize, one: &str, several: &str) -> String {
    format!("{} {}", number(value), if value == 1 { one } else { several })
}

pub fn size(bytes: u64) -> String {
    match bytes {
        0..1000 => count(bytes as usize, "byte", "bytes"),
        1000..1_000_000 => format!("{} kB", bytes / 1000),
        _ => format!("{} MB", number((bytes / 1_000_000) as usize)),
    }
}

pub fn day(date: Date) -> String {
    date.strftime("%-d %B %Y").to_string()
}

pub fn explain(refusal: &Refusal) -> String {
    match refusal {
        Refusal::MissingScope(scopes) => {
            let names: Vec<&str> = scopes.iter().map(|scope| scope.name()).collect();
            format!("You do not have the right to do this. It takes the scope {}.", names.join(" or "))
        }
        Refusal::PreconditionFailed => {
            "This has changed since you opened the page, so nothing was done. Look at it again as it is now.".into()
        }
        Refusal::TooLarge(limit) => format!("What you sent is larger than the limit of {}.", size(*limit as u64)),
        other => sentence(&other.public_message()),
    }
}

const ABBREVIATIONS: [&str; 6] = ["un", "id", "dhs", "edl", "cdl", "aka"];
