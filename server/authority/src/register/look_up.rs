//! The console's one search box: an id, a document's number, or a name with a birth date, as a caller says them.

use jiff::civil::Date;
use mdoc_core::{DocumentType, Record, Role, Value};
use mdoc_sheets::readings_of_date;
use mdoc_store::{FoundDocument, HolderId, SearchTerm, folded};

use super::search::{CUT_SHORT, MAX_LOOKED_AT, MAX_MATCHES, NOT_INDEXED};
use super::standing::Standing;
use super::subject::Register;
use crate::access::{Details, Operation, Principal};
use crate::error::Refusal;

pub struct LookedUp {
    pub matches: Vec<Candidate>,
    /// Why there may be more, if there may.
    pub incompleteness: Option<&'static str>,
}

pub struct Candidate {
    pub holder: HolderId,
    /// The name of the document's type.
    pub type_name: String,
    pub standing: Standing,
    /// Only for a principal who may read it on the holder's page.
    pub particulars: Option<Particulars>,
}

/// What tells one caller from another.
#[derive(Default)]
pub struct Particulars {
    pub name: Option<String>,
    pub birth_date: Option<Date>,
    pub number: Option<String>,
}

/// One way in which the text can be meant.
struct Guess {
    term: SearchTerm,
    /// Each must start one of the holder's given names.
    given_names: Vec<String>,
}

impl Register {
    /// It counts as one search. The audit entry names those who were found, and never the text.
    pub fn look_up(&self, principal: &Principal, text: &str) -> Result<LookedUp, Refusal> {
        let may_read = principal.may(Operation::READ_HOLDER);
        self.searching(principal)?.read(|details| self.find_any(text, may_read, details))
    }

    fn find_any(
        &self,
        text: &str,
        may_read: bool,
        details: &mut Details,
    ) -> Result<LookedUp, Refusal> {
        let types: Vec<&DocumentType> = self.catalog.types().iter().collect();
        let is_indexed = self.store.is_indexed(&types)?;
        let mut found = self.documents_by_id(text)?;
        let guesses = guesses_at(text);
        let pairs: Vec<(&DocumentType, &Guess)> =
            types.iter().flat_map(|schema| guesses.iter().map(|guess| (*schema, guess))).collect();
        let wanted: Vec<_> = pairs.iter().map(|(schema, guess)| (*schema, &guess.term)).collect();
        let mut is_cut_short = false;
        for ((schema, guess), matches) in
            pairs.iter().zip(self.store.search(&wanted, MAX_LOOKED_AT)?)
        {
            is_cut_short |= matches.is_cut_short;
            let fitting = matches.documents.into_iter().filter(|it| guess.fits(schema, &it.record));
            found.extend(fitting.map(|document| (*schema, document)));
        }
        found.sort_by(|a, b| (&a.1.holder, a.0.id()).cmp(&(&b.1.holder, b.0.id())));
        found.dedup_by(|a, b| a.1.holder == b.1.holder && a.0.id() == b.0.id());
        is_cut_short |= found.len() > MAX_MATCHES;
        found.truncate(MAX_MATCHES);

        details.add("by", "any");
        details.add("matches", found.len());
        details.holders = found.iter().map(|(_, document)| document.pseudonym.clone()).collect();
        details.holders.dedup();
        let now = self.clock.local_now();
        let candidate = |(schema, document): (&DocumentType, FoundDocument)| Candidate {
            type_name: schema.name().into(),
            standing: Standing::of(
                Some(schema),
                &document.record,
                &document.state.status_at(&now),
                &now,
            ),
            particulars: may_read.then(|| Particulars::of(schema, &document.record)),
            holder: document.holder,
        };
        Ok(LookedUp {
            matches: found.into_iter().map(candidate).collect(),
            incompleteness: (!is_indexed)
                .then_some(NOT_INDEXED)
                .or(is_cut_short.then_some(CUT_SHORT)),
        })
    }

    fn documents_by_id(&self, text: &str) -> Result<Vec<(&DocumentType, FoundDocument)>, Refusal> {
        let mut all = Vec::new();
        let bare = Some(without_padding(text)).filter(|bare| *bare != text);
        for id in [text].into_iter().chain(bare).filter_map(HolderId::new) {
            let found = self.store.read_holder(&id, |rows| {
                let mut theirs = Vec::new();
                for schema in rows.document_types()?.iter().filter_map(|id| self.catalog.get(id)) {
                    theirs.extend(rows.small_document(schema.id())?.map(|document| {
                        let (holder, pseudonym) = (rows.holder_id(), rows.pseudonym());
                        let (state, record) = (document.head.state, document.record);
                        (schema, FoundDocument { holder, pseudonym, state, record })
                    }));
                }
                Ok(theirs)
            })?;
            all.extend(found.into_iter().flatten());
        }
        Ok(all)
    }
}

/// Without what comes along when an id is copied from a letter or a chat.
pub fn without_padding(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{200B}'..='\u{200F}' | '\u{FEFF}')
    })
}

impl Particulars {
    pub(super) fn of(schema: &DocumentType, record: &Record) -> Self {
        let text = |role| schema.value_in_role(record, role).and_then(Value::as_text);
        let names: Vec<&str> =
            [Role::GivenName, Role::FamilyName].into_iter().filter_map(text).collect();
        Self {
            name: Some(names.join(" ").trim().to_owned()).filter(|name| !name.is_empty()),
            birth_date: schema.birth_date(record),
            number: text(Role::DocumentNumber).map(Into::into),
        }
    }
}

impl Guess {
    fn fits(&self, schema: &DocumentType, record: &Record) -> bool {
        let given = schema.elements().filter(|(_, it)| it.role() == Some(Role::GivenName));
        let texts = given.filter_map(|(namespace, it)| record.get(namespace, it.id())?.as_text());
        let names: Vec<String> = texts
            .flat_map(|text| text.split([' ', '-', ',']).chain([text]))
            .filter_map(folded)
            .collect();
        self.given_names.iter().all(|said| names.iter().any(|name| name.starts_with(said)))
    }
}

/// The date stands at either end, and the family name at either end of the rest.
fn guesses_at(text: &str) -> Vec<Guess> {
    let as_number = folded(text).map(SearchTerm::Number);
    let mut all: Vec<Guess> =
        as_number.map(|term| Guess { term, given_names: Vec::new() }).into_iter().collect();
    let words: Vec<&str> = text
        .split(|c: char| c.is_whitespace() || c == ',')
        .filter(|word| !word.is_empty())
        .collect();
    let is_filler =
        |word: &&str| FILLERS.contains(&word.trim_end_matches(['.', ':']).to_lowercase().as_str());
    let plain: Vec<&str> = words.iter().copied().filter(|word| !is_filler(word)).collect();
    // A filler can be someone's name too.
    let without_fillers = divisions(&plain).filter(|_| plain.len() < words.len());
    for (date, name) in
        divisions(&words).chain(without_fillers).filter(|_| words.len() <= MAX_WORDS)
    {
        for born in readings_of_date(&date.join(" ")) {
            for (family, given) in divisions(name).chain([(name, &[][..])]) {
                all.extend(folded(&family.concat()).map(|family_name| Guess {
                    term: SearchTerm::Person { family_name, born },
                    given_names: given.iter().filter_map(|word| folded(word)).collect(),
                }));
            }
        }
    }
    all
}

/// Each way to cut the words in two, with either half first.
fn divisions<'a>(words: &'a [&'a str]) -> impl Iterator<Item = (&'a [&'a str], &'a [&'a str])> {
    (1..words.len())
        .map(|at| words.split_at(at))
        .flat_map(|(start, end)| [(start, end), (end, start)])
}

const FILLERS: [&str; 9] = ["mr", "mrs", "ms", "miss", "dr", "born", "on", "dob", "d.o.b"];
const MAX_WORDS: usize = 12;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_name_and_a_date_have_at_most_twelve_words() {
        let guesses = |words: usize| guesses_at(&format!("{}1990-06-15", "a ".repeat(words - 1)));
        assert!(guesses(12).len() > 1);
        assert_eq!(guesses(13).len(), 1, "it can still be a number");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_text_makes_many_guesses(text in "([a-zé]{1,3}|[0-9]{1,4}|[ ,./:-]|June){0,40}") {
            prop_assert!(guesses_at(&text).len() <= 400);
        }
    }
}
