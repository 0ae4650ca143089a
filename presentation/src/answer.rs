//! The wallet's `DeviceResponse`.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::{DocRequest, MDL_NAMESPACE, Release};
use mdoc_credentials::mdoc;
use mdoc_crypto::{KeyError, with_agreement, with_signature};

use crate::choice::{Choice, Fit, Pick};
use crate::query::merged;
use crate::selection::{Proof, Selection, Selector, Wallet};
use crate::{Error, Question};

/// A response, ready to be sent.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Answer {
    /// The encoded `DeviceResponse`.
    pub response: Vec<u8>,
    /// The elements in it.
    pub shared: Release,
    pub(crate) documents: Vec<Shown>,
}

impl Answer {
    /// Whether it has no mdoc, and so declines.
    pub fn is_empty(&self) -> bool {
        self.documents.is_empty()
    }

    /// Whether it has an mdoc of this type. DCQL can ask for one without any of its elements.
    pub fn shows(&self, doc_type: &str) -> bool {
        self.documents.iter().any(|shown| shown.doc_type == doc_type)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Shown {
    pub query_id: String,
    pub document: Cbor,
    doc_type: String,
}

impl Question {
    /// `approved` names the questions that the holder agrees to have answered.
    pub fn answer(&self, wallet: &Wallet, approved: &Release) -> Result<Answer, Error> {
        let selected = self.select(wallet, approved);
        let present = |(pick, selection): &(Pick, Selection)| self.present_now(pick, selection);
        let presented = selected.iter().map(present).collect::<Result<_, _>>()?;
        Ok(self.answer_with(&selected, presented))
    }

    /// Like [`Question::answer`], also with keys that are awaited. It uses the key of each mdoc that
    /// it shows once, and no other key.
    pub async fn answer_async(
        &self,
        wallet: &Wallet<'_>,
        approved: &Release,
    ) -> Result<Answer, Error> {
        let selected = self.select(wallet, approved);
        let mut presented = Vec::new();
        for (pick, selection) in &selected {
            let present = |proof: mdoc::Proof| self.present(pick, selection, proof);
            presented.push(match pick.held.proof {
                Proof::AsyncSignature(key) => {
                    with_signature(key, |key| present(mdoc::Proof::Signature(key))).await?
                }
                Proof::AsyncMac(key, reader) => {
                    with_agreement(key, reader, |key| present(mdoc::Proof::Mac(key, reader)))
                        .await?
                }
                Proof::Signature(_) | Proof::Mac(..) => self.present_now(pick, selection)?,
            });
        }
        Ok(self.answer_with(&selected, presented))
    }

    fn answer_with(&self, selected: &[(Pick, Selection)], presented: Vec<Cbor>) -> Answer {
        let shown = |((pick, _), document): (&(Pick, Selection), Cbor)| Shown {
            query_id: pick.query_id.to_owned(),
            document,
            doc_type: pick.request.doc_type().to_owned(),
        };
        let documents: Vec<Shown> = selected.iter().zip(presented).map(shown).collect();
        let shared = Release::of(selected.iter().flat_map(|(pick, selection)| {
            let doc_type = pick.request.doc_type();
            selection.given.iter().map(move |(namespace, id)| (doc_type, &**namespace, &**id))
        }));
        // An alternative that was not needed is no error.
        let refused = self.documents.iter().map(DocRequest::doc_type).filter(|doc_type| {
            documents.is_empty() || self.choice.is_none() && !shared.touches(doc_type)
        });
        let shown = documents.iter().map(|shown| shown.document.clone()).collect();
        Answer { response: device_response(shown, refused), shared, documents }
    }

    /// What [`Question::answer`] would give, without using a key: a request for each document type, with
    /// the elements that would be in it.
    pub fn preview(&self, wallet: &Wallet, approved: &Release) -> Vec<DocRequest> {
        merged(self.select(wallet, approved).iter().map(|(pick, selection)| {
            let empty = DocRequest::new(pick.request.doc_type());
            selection
                .given
                .iter()
                .fold(empty, |given, (namespace, id)| given.element(namespace, id))
        }))
    }

    /// What to ask the holder about: of a request with alternatives, those that this wallet would
    /// answer if all were approved. Otherwise, and if it can answer none, [`Question::documents`].
    /// Approve no more than was shown. An element counts as retained if any alternative retains it.
    pub fn documents_for(&self, wallet: &Wallet) -> Vec<DocRequest> {
        let everything = Release::all();
        let selected = self.choice.as_ref().map(|_| self.select(wallet, &everything));
        let Some(selected) = selected.filter(|selected| !selected.is_empty()) else {
            return self.documents.clone();
        };
        let chosen = merged(selected.into_iter().map(|(pick, _)| pick.request));
        let narrow = |asked: &DocRequest| {
            let chosen = chosen.iter().find(|it| it.doc_type() == asked.doc_type())?.elements();
            let mut asked = asked.clone();
            asked.retain_elements(|element| {
                chosen.iter().any(|it| it.namespace == element.namespace && it.id == element.id)
            });
            Some(asked)
        };
        self.documents.iter().filter_map(narrow).collect()
    }

    fn select<'a>(
        &'a self,
        wallet: &'a Wallet<'a>,
        approved: &'a Release,
    ) -> Vec<(Pick<'a>, Selection<'a>)> {
        let usable = wallet.usable(&self.reader_keys);
        let first_of_its_type = |request: &DocRequest| {
            let held = usable.iter().find(|held| held.mdoc.doc_type() == request.doc_type());
            Some(Pick { query_id: "", request: request.clone(), held: *held? })
        };
        let tested = self.choice.as_ref().map(|choice| choice.ages_tested(&usable));
        let mut selector = Selector::new(wallet, approved, tested.unwrap_or_default());
        let picks = match &self.choice {
            Some(choice) => choice.pick(&usable, &selector),
            None => self.documents.iter().filter_map(first_of_its_type).collect(),
        };
        let with_selection = |pick: Pick<'a>| {
            let selection = selector.select(&pick.request, pick.held.mdoc);
            (pick, selection)
        };
        let mut selected: Vec<_> = picks.into_iter().map(with_selection).collect();
        match self.choice {
            // Each was picked by itself, and together they may ask about too many ages.
            Some(Choice::Dcql(..)) => {
                if !selected.iter().all(|(pick, it)| Fit::Exact.holds(&pick.request, &it.given)) {
                    selected.clear();
                }
            }
            _ => selected.retain(|(_, selection)| !selection.given.is_empty()),
        }
        selected
    }

    fn present_now(&self, pick: &Pick, selection: &Selection) -> Result<Cbor, KeyError> {
        let proof = match pick.held.proof {
            Proof::Signature(key) => mdoc::Proof::Signature(key),
            Proof::Mac(key, reader) => mdoc::Proof::Mac(key, reader),
            Proof::AsyncSignature(_) | Proof::AsyncMac(..) => {
                return Err(KeyError::other("this key must be awaited; call answer_async"));
            }
        };
        self.present(pick, selection, proof)
    }

    fn present(
        &self,
        pick: &Pick,
        Selection { given, token }: &Selection,
        proof: mdoc::Proof,
    ) -> Result<Cbor, KeyError> {
        let device_signed = token.iter().map(|(id, endpoint)| {
            (MDL_NAMESPACE, Some(cbor::map([(id.as_str(), Some(endpoint.to_cbor()))])))
        });
        let is_shown = |namespace: &str, id: &str| {
            token.is_none() && given.iter().any(|it| it.0 == namespace && it.1 == id)
        };
        let device_signed = cbor::map(device_signed);
        let Pick { request, held, .. } = pick;
        let mut members = held.mdoc.present(is_shown, &device_signed, &self.transcript.0, proof)?;
        members.push(("errors", errors(request, given)));
        Ok(cbor::map(members))
    }
}

pub(crate) fn device_response<'a>(
    documents: Vec<Cbor>,
    refused: impl Iterator<Item = &'a str>,
) -> Vec<u8> {
    let filled = |items: Vec<Cbor>| (!items.is_empty()).then(|| items.into());
    let refused = refused.map(|doc_type| cbor::map([(doc_type, Some(NOT_RETURNED.into()))]));
    cbor::encode(&cbor::map([
        ("version", Some("1.0".into())),
        ("documents", filled(documents)),
        ("documentErrors", filled(refused.collect())),
        ("status", Some(0.into())),
    ]))
}

fn errors(request: &DocRequest, given: &[(String, String)]) -> Option<Cbor> {
    let mut namespaces = std::collections::BTreeMap::<&str, Vec<_>>::new();
    for wanted in request
        .elements()
        .iter()
        .filter(|wanted| !given.iter().any(|(namespace, id)| wanted.is_answered_by(namespace, id)))
    {
        namespaces
            .entry(&wanted.namespace)
            .or_default()
            .push((wanted.id.as_str(), Some(NOT_RETURNED.into())));
    }
    (!namespaces.is_empty()).then(|| {
        cbor::map(namespaces.into_iter().map(|(namespace, ids)| (namespace, Some(cbor::map(ids)))))
    })
}

const NOT_RETURNED: u8 = 0;
