//! A query's parts.

use mdoc_core::{DocRequest, ServerRequest};
use serde_json::{Value as Json, json};

use crate::Error;
use crate::error::malformed;

/// The documents and elements that a site wants, in OpenID4VP's query language, DCQL. Every form of
/// request is made from it, and every answer is checked against it.
#[derive(Debug, Clone, PartialEq)]
pub struct Query {
    json: Json,
    pub(crate) alternatives: Alternatives,
}

impl Query {
    /// Reads a `dcql_query`. Every credential must have the format `mso_mdoc`, an authority can be
    /// named only by `aki`, and no one answer may be about more than two ages.
    pub fn from_dcql(query: &Json) -> Result<Self, Error> {
        let alternatives = Alternatives::read(query)?;
        for wanted in &alternatives.credentials {
            if let Some(format) = &wanted.other_format {
                return Err(unsupported_format(format));
            }
            if let Some(kind) = &wanted.other_authority {
                let kind = mdoc_core::encoding::quoted(kind);
                return Err(Error::Unsupported(format!("the type {kind} of trusted_authorities")));
            }
            if wanted.has_repeats {
                return Err(malformed(format!(
                    "the credential {} names an element twice",
                    wanted.id
                )));
            }
            for set in &wanted.claim_sets {
                crate::question::check_ages(&[wanted.request(set)])?;
            }
        }
        let query = Self { json: query.clone(), alternatives };
        crate::question::check_ages(&query.preferred()).map(|()| query)
    }

    /// A query that demands all of these documents, each with all of its elements.
    pub fn all_of(wanted: &[DocRequest]) -> Result<Self, Error> {
        let credential = |(position, request): (usize, &DocRequest)| {
            let claims = request.elements().iter().map(|element| {
                json!({"path": [element.namespace, element.id], "intent_to_retain": element.retain})
            });
            json!({
                "id": format!("document{position}"),
                "format": FORMAT,
                "meta": {"doctype_value": request.doc_type()},
                "claims": claims.collect::<Json>(),
            })
        };
        let credentials: Json = wanted.iter().enumerate().map(credential).collect();
        Self::from_dcql(&json!({"credentials": credentials}))
    }

    /// The `dcql_query`, as it was given.
    pub fn as_dcql(&self) -> &Json {
        &self.json
    }

    /// The first of all its alternatives, for a protocol that cannot offer a choice.
    pub fn preferred(&self) -> Vec<DocRequest> {
        let Alternatives { credentials, sets } = &self.alternatives;
        let chosen = sets.iter().filter_map(|set| set.options.first()).flatten();
        let chosen = chosen.filter_map(|&position| credentials.get(position));
        merged(chosen.filter_map(|wanted| Some(wanted.request(wanted.claim_sets.first()?))))
    }

    /// Every element that it names, one request for each document type.
    pub fn documents(&self) -> Vec<DocRequest> {
        self.alternatives.documents()
    }
}

/// A DCQL query, or a `DeviceRequest` with use cases.
#[derive(Debug, Clone, PartialEq)]
pub struct Alternatives {
    pub credentials: Vec<Wanted>,
    /// A query that has none gets a required one for each credential.
    pub sets: Vec<Set>,
}

impl Alternatives {
    pub fn documents(&self) -> Vec<DocRequest> {
        let mdocs = self.credentials.iter().filter(|wanted| wanted.other_format.is_none());
        merged(mdocs.map(|wanted| wanted.request(&wanted.every_claim())))
    }

    /// A credential that keeps a required set from being met, unless every such set has a whole option.
    pub fn first_missing(&self, is_there: impl Fn(usize) -> bool) -> Option<usize> {
        let missing = |option: &Vec<usize>| option.iter().copied().find(|&it| !is_there(it));
        let mut required = self.sets.iter().filter(|set| set.is_required);
        let unmet = required.find(|set| set.options.iter().all(|it| missing(it).is_some()))?;
        unmet.options.first().and_then(missing)
    }

    /// A site may offer other formats beside mdocs, as long as mdocs alone would do.
    pub fn check_mdocs_suffice(&self) -> Result<(), Error> {
        let format_of = |position: usize| self.credentials.get(position)?.other_format.as_deref();
        let none_at_all = self.documents().is_empty().then_some(0);
        let in_the_way = self.first_missing(|it| format_of(it).is_none()).or(none_at_all);
        in_the_way.and_then(format_of).map_or(Ok(()), |format| Err(unsupported_format(format)))
    }
}

/// One credential query.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Wanted {
    pub id: String,
    /// If it is not for an mdoc. Then only its `id` has been read.
    pub other_format: Option<String>,
    pub doc_type: String,
    pub allows_multiple: bool,
    /// Key identifiers. `None` is any authority.
    pub authorities: Option<Vec<Vec<u8>>>,
    /// A way of naming an authority that we cannot judge. A wallet then leaves that to the site.
    pub other_authority: Option<String>,
    pub claims: Vec<Claim>,
    /// Positions in `claims`, the preferred set first. There is at least one set.
    pub claim_sets: Vec<Vec<usize>>,
    pub has_repeats: bool,
}

impl Wanted {
    pub fn claims_in<'a>(&'a self, set: &'a [usize]) -> impl Iterator<Item = &'a Claim> {
        set.iter().filter_map(|&position| self.claims.get(position))
    }

    pub fn every_claim(&self) -> Vec<usize> {
        (0..self.claims.len()).collect()
    }

    pub fn request(&self, set: &[usize]) -> DocRequest {
        self.claims_in(set).fold(DocRequest::new(&self.doc_type), |request, claim| {
            match claim.retain {
                true => request.retained_element(&claim.namespace, &claim.id),
                false => request.element(&claim.namespace, &claim.id),
            }
        })
    }

    pub fn takes_authority<'a>(&self, mut key_ids: impl Iterator<Item = &'a [u8]>) -> bool {
        let (Some(authorities), None) = (&self.authorities, &self.other_authority) else {
            return true;
        };
        key_ids.any(|key_id| authorities.iter().any(|wanted| wanted == key_id))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Claim {
    pub namespace: String,
    pub id: String,
    pub values: Option<Vec<Json>>,
    pub retain: bool,
}

impl Claim {
    pub fn takes(&self, value: &Json) -> bool {
        self.values.as_ref().is_none_or(|values| values.contains(value))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Set {
    /// Each is positions in `credentials`, the preferred first.
    pub options: Vec<Vec<usize>>,
    pub is_required: bool,
}

/// One request for each document type.
pub(crate) fn merged(requests: impl IntoIterator<Item = DocRequest>) -> Vec<DocRequest> {
    ServerRequest::new("", requests).documents().to_vec()
}

fn unsupported_format(format: &str) -> Error {
    let quoted = mdoc_core::encoding::quoted(format);
    Error::Unsupported(match format {
        "dc+sd-jwt" | "vc+sd-jwt" => format!("SD-JWT VC (the format {quoted})"),
        "mso_mdoc_zk" => format!("a zero-knowledge proof (the format {quoted})"),
        _ => format!("the format {quoted}"),
    })
}

pub const FORMAT: &str = "mso_mdoc";
