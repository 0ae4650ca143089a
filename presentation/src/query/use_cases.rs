//! A query's alternatives as the second edition of ISO/IEC 18013-5 says them: `deviceRequestInfo`.

use mdoc_core::DocRequest;
use mdoc_core::cbor::{self, Cbor};

use super::model::{Alternatives, Claim, Query, Set, Wanted};
use crate::Error;
use crate::error::malformed;

/// A document request for each set of claims, and the choices between them. Values cannot be said.
pub struct UseCases {
    pub requests: Vec<DocRequest>,
    /// Their options are positions in `requests`.
    cases: Vec<Set>,
}

impl UseCases {
    pub fn of(query: &Query) -> Result<Self, Error> {
        let Alternatives { credentials, sets } = &query.alternatives;
        let mut requests = Vec::new();
        let mut requests_of_each = Vec::new();
        for wanted in credentials {
            let first = requests.len();
            requests.extend(wanted.claim_sets.iter().map(|set| wanted.request(set)));
            requests_of_each.push(first..requests.len());
        }
        if requests.iter().any(|request| request.elements().is_empty()) {
            return Err(Error::Unsupported("a DeviceRequest for a document without claims".into()));
        }
        let mut cases = Vec::new();
        for set in sets {
            let mut options = Vec::new();
            for option in &set.options {
                let mut combinations = vec![Vec::new()];
                for choices in option.iter().filter_map(|&it| requests_of_each.get(it)) {
                    let extend = |so_far: Vec<usize>| {
                        choices.clone().map(move |next| [&so_far[..], &[next]].concat())
                    };
                    combinations = combinations.into_iter().flat_map(extend).collect();
                    check_counts(requests.len(), options.len() + combinations.len())?;
                }
                options.append(&mut combinations);
            }
            cases.push(Set { options, is_required: set.is_required });
        }
        Ok(Self { requests, cases })
    }

    /// Whether plain `docRequests` would say less.
    pub fn offer_a_choice(&self) -> bool {
        self.cases.iter().any(|case| case.options.len() > 1 || !case.is_required)
    }

    /// `DeviceRequestInfo`, under tag 24.
    pub fn info(&self) -> Cbor {
        let indexes = |set: &Vec<usize>| {
            Cbor::Array(set.iter().map(|&index| Cbor::from(index as u64)).collect())
        };
        let case = |case: &Set| {
            cbor::map([
                ("mandatory", Some(case.is_required.into())),
                ("documentSets", Some(Cbor::Array(case.options.iter().map(indexes).collect()))),
            ])
        };
        let cases = Cbor::Array(self.cases.iter().map(case).collect());
        cbor::embed(&cbor::map([("useCases", Some(cases))]))
    }

    /// `None` if it has no use cases. An early wallet library wrote `info` without its tag.
    pub fn read(info: &Cbor, requests: &[DocRequest]) -> Result<Option<Alternatives>, Error> {
        let info = if info.is_tag() { cbor::embedded(info)? } else { info.clone() };
        let Some(cases) = cbor::member(&info, "useCases") else { return Ok(None) };
        let read = |case| read_case(case, requests.len());
        let sets: Option<Vec<Set>> = filled(cases).and_then(|all| all.iter().map(read).collect());
        let sets = sets.ok_or_else(|| {
            malformed(format!(
                "useCases needs mandatory, and 1 to {MAX_SETS} documentSets of indexes in docRequests"
            ))
        })?;
        Ok(Some(Alternatives { credentials: requests.iter().map(wanted_by).collect(), sets }))
    }
}

fn read_case(case: &Cbor, request_count: usize) -> Option<Set> {
    let index = |item| cbor::integer(item).filter(|index| *index < request_count);
    let read_set = |set| filled(set)?.iter().map(index).collect();
    let options = filled(cbor::member(case, "documentSets")?)?.iter().map(read_set);
    let is_required = cbor::member(case, "mandatory")?.as_bool()?;
    Some(Set { options: options.collect::<Option<_>>()?, is_required })
}

fn filled(item: &Cbor) -> Option<&Vec<Cbor>> {
    item.as_array().filter(|items| (1..=MAX_SETS).contains(&items.len()))
}

fn wanted_by(request: &DocRequest) -> Wanted {
    let claims = request.elements().iter().map(|element| Claim {
        namespace: element.namespace.clone(),
        id: element.id.clone(),
        values: None,
        retain: element.retain,
    });
    let doc_type = request.doc_type().to_owned();
    let wanted = Wanted { doc_type, claims: claims.collect(), ..Wanted::default() };
    Wanted { claim_sets: vec![wanted.every_claim()], ..wanted }
}

fn check_counts(requests: usize, sets: usize) -> Result<(), Error> {
    let most_requests = crate::question::MAX_DOCUMENTS;
    if requests <= most_requests && sets <= MAX_SETS {
        return Ok(());
    }
    Err(Error::Unsupported(format!(
        "a DeviceRequest with more than {most_requests} sets of claims, or {MAX_SETS} ways to meet one use case"
    )))
}

const MAX_SETS: usize = 64;
