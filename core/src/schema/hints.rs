//! What someone may have meant by a name that is not known.

/// "; did you mean …?" with the known name closest to `given`, or nothing if none is close.
pub fn nearest_name<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let meant = synonym(given).filter(|id| known.contains(id)).or_else(|| nearest(given, known));
    meant.map_or_else(String::new, |name| format!("; did you mean {name}?"))
}

/// The standards' name for what people also call `name`. It is only ever suggested.
pub fn synonym(name: &str) -> Option<&'static str> {
    let letters = name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase);
    let name: String = letters.collect();
    SYNONYMS.iter().find(|(other, _)| name == *other).map(|(_, id)| *id)
}

pub(super) fn nearest<'a>(
    given: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let given: String =
        given.chars().take(MAX_COMPARED_CHARS).flat_map(char::to_lowercase).collect();
    known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&given, &name.to_lowercase()), name))
        .filter(|(likeness, _)| *likeness > MIN_LIKENESS)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

const MAX_COMPARED_CHARS: usize = 100;
const MIN_LIKENESS: f64 = 0.8;
const SYNONYMS: [(&str, &str); 11] = [
    ("surname", "family_name"),
    ("lastname", "family_name"),
    ("firstname", "given_name"),
    ("forename", "given_name"),
    ("dob", "birth_date"),
    ("dateofbirth", "birth_date"),
    ("photo", "portrait"),
    ("picture", "portrait"),
    ("gender", "sex"),
    ("categories", "driving_privileges"),
    ("id", "holder"),
];
