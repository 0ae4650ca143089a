//! Finding a holder by what a caller can say: a document's number, or a family name and a birth date.

use jiff::civil::Date;
use mdoc_core::encoding::quoted;
use mdoc_core::{DocumentType, Record, Role};
use mdoc_store::{FoundDocument, HolderId, SearchTerm, Status, folded, texts_in_role};

use super::subject::Register;
use super::writing::StoredDocument;
use crate::access::{Action, Details, Operation, Principal};
use crate::error::Refusal;
use crate::names::document_type;

#[derive(Default)]
pub struct SearchQuery {
    pub document_number: Option<String>,
    pub family_name: Option<String>,
    pub birth_date: Option<Date>,
    pub given_name: Option<String>,
    /// Without it, every type.
    pub doc_type: Option<String>,
}

pub struct SearchResult {
    pub matches: Vec<SearchMatch>,
    /// Why there may be more, if there may.
    pub incompleteness: Option<&'static str>,
}

pub struct SearchMatch {
    pub holder: HolderId,
    pub doc_type: String,
    pub status: Status,
}

impl Register {
    /// The audit entry names those who were found, and never the terms.
    pub fn search(
        &self,
        principal: &Principal,
        query: &SearchQuery,
    ) -> Result<SearchResult, Refusal> {
        self.searching(principal)?.read(|details| self.find(query, details))
    }

    /// Checks the principal's rights and rate.
    pub(super) fn searching<'a>(&'a self, principal: &'a Principal) -> Result<Action<'a>, Refusal> {
        let action = self.gate.enter(principal, Operation::SEARCH);
        action.authorize()?;
        if let Some(identity) = principal.identity() {
            self.searches
                .count(&identity, self.clock.now())
                .map_err(|rate| action.refuse(rate.into()))?;
        }
        Ok(action)
    }

    fn find(&self, query: &SearchQuery, details: &mut Details) -> Result<SearchResult, Refusal> {
        let (term, given_name) = query.terms()?;
        details.add("by", if query.document_number.is_some() { "document_number" } else { "name" });
        let types: Vec<&DocumentType> = match &query.doc_type {
            Some(id) => vec![document_type(&self.catalog, id)?],
            None => self.catalog.types().iter().collect(),
        };
        // Asked first, since the index might be finished while it is searched.
        let is_indexed = self.store.is_indexed(&types)?;
        let wanted: Vec<_> = types.iter().map(|schema| (*schema, &term)).collect();
        let now = self.clock.local_now();
        let mut matches = Vec::new();
        let mut is_cut_short = false;
        for (schema, found) in types.iter().zip(self.store.search(&wanted, MAX_LOOKED_AT)?) {
            let has_given_name = |found: &FoundDocument| {
                let mut names = texts_in_role(schema, &found.record, Role::GivenName);
                given_name.as_ref().is_none_or(|wanted| names.any(|name| name == *wanted))
            };
            is_cut_short |= found.is_cut_short;
            for found in found.documents.into_iter().filter(has_given_name) {
                if matches.len() == MAX_MATCHES {
                    is_cut_short = true;
                    break;
                }
                let status = found.state.status_at(&now).status;
                matches.push(SearchMatch {
                    holder: found.holder,
                    doc_type: schema.id().into(),
                    status,
                });
                details
                    .holders
                    .extend(Some(found.pseudonym).filter(|it| !details.holders.contains(it)));
            }
        }
        details.add("matches", matches.len());
        let incompleteness =
            (!is_indexed).then_some(NOT_INDEXED).or(is_cut_short.then_some(CUT_SHORT));
        Ok(SearchResult { matches, incompleteness })
    }

    /// After the commit, so that of two writes at once at least the later is told. The documents are
    /// stored whether or not this works.
    pub(super) fn warn_of_shared_numbers(
        &self,
        doc_type: &str,
        all: Vec<(&mut StoredDocument, &Record)>,
    ) {
        let Some(schema) = self.catalog.get(doc_type) else { return };
        let number = |(stored, record)| Some((stored, SearchTerm::number_in(schema, record)?));
        let (all, numbers): (Vec<&mut StoredDocument>, Vec<_>) =
            all.into_iter().filter_map(number).unzip();
        let wanted: Vec<_> = numbers.iter().map(|number| (schema, number)).collect();
        let found = self.store.search(&wanted, MAX_NAMESAKES).unwrap_or_default();
        for (stored, found) in all.into_iter().zip(found) {
            if let Some(other) = found.documents.iter().find(|other| other.holder != stored.holder)
            {
                let message = shared_number_rule(&stored.holder, &other.holder);
                stored.warnings.push(schema.problem_in_role(Role::DocumentNumber, &message));
            }
        }
    }
}

pub(super) fn shared_number_rule(holder: &HolderId, other: &HolderId) -> String {
    format!(
        "is the same for the holders {} and {}",
        quoted(holder.as_str()),
        quoted(other.as_str())
    )
}

impl SearchQuery {
    /// What the index is asked for, and the given name that narrows its answer.
    fn terms(&self) -> Result<(SearchTerm, Option<String>), Refusal> {
        let fold = |name: &str, text: &str| {
            folded(text).ok_or_else(|| Refusal::BadValue(format!("{name} has no letter or digit")))
        };
        match (&self.document_number, &self.family_name, self.birth_date, &self.given_name) {
            (Some(number), None, None, None) => Ok((SearchTerm::Number(fold("document_number", number)?), None)),
            (None, Some(name), Some(born), given_name) => Ok((
                SearchTerm::Person { family_name: fold("family_name", name)?, born },
                given_name.as_deref().and_then(folded),
            )),
            _ => Err(Refusal::BadValue(
                "give either document_number, or family_name and birth_date with perhaps given_name".into(),
            )),
        }
    }
}

pub(super) const MAX_MATCHES: usize = 100;
/// For each type.
pub(super) const MAX_LOOKED_AT: usize = 2000;
const MAX_NAMESAKES: usize = 3;
pub(super) const NOT_INDEXED: &str =
    "the register is still being indexed, so there may be more matches";
pub(super) const CUT_SHORT: &str =
    "there are more matches than can be given, or a record is damaged";
