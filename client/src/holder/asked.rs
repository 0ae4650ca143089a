//! A site's question, as the elements on the holder's screen.

use jiff::SignedDuration;
use mdoc_core::{DocRequest, Release, Role, WantedElement};
use mdoc_presentation::{Question, Wallet};

use super::{AskedElement, ConsentRequest, ReaderName};

pub fn consent_request(question: &Question, wallet: &Wallet) -> ConsentRequest {
    let name = question.reader().map(|path| path.leaf().subject().label());
    ConsentRequest {
        id: String::new(),
        token_sha256: String::new(),
        asked_at: wallet.now,
        keeps_receipt: false,
        reader: ReaderName { verified: name.is_some(), name },
        elements: asked_elements(question, wallet),
        expires_at: wallet.now.saturating_add(DEFAULT_ANSWER_TIME).unwrap_or(wallet.now),
    }
}

fn asked_elements(question: &Question, wallet: &Wallet) -> Vec<AskedElement> {
    let shown = question.documents_for(wallet);
    let most = question.preview(wallet, &Release::all());
    let mut elements = Vec::new();
    for request in &shown {
        let doc_type = request.doc_type();
        let given = most.iter().find(|it| it.doc_type() == doc_type).map(DocRequest::elements);
        if request.elements().is_empty() {
            elements.push(the_document_itself(doc_type, given.is_some()));
        }
        elements.extend(request.elements().iter().map(|wanted| {
            let answers = given
                .into_iter()
                .flatten()
                .filter(|it| wanted.is_answered_by(&it.namespace, &it.id));
            let answers: Vec<String> = answers.map(|it| it.id.clone()).collect();
            // Of an only element it goes without saying.
            let is_worth_saying = is_under_portrait_rule(wallet, doc_type, wanted)
                || !answers.is_empty() && given.is_some_and(|all| all.len() > answers.len());
            let is_needed = || {
                let rest = question.preview(wallet, &all_but(&shown, doc_type, wanted));
                rest.iter().all(|it| it.doc_type() != doc_type)
            };
            AskedElement {
                doctype: doc_type.to_owned(),
                namespace: wanted.namespace.clone(),
                id: wanted.id.clone(),
                retain: wanted.retain,
                releasable: !answers.is_empty() || wanted.is_retrieval_token(),
                essential: is_worth_saying && is_needed(),
                instead: if answers.contains(&wanted.id) { Vec::new() } else { answers },
            }
        }));
    }
    elements
}

fn is_under_portrait_rule(wallet: &Wallet, doc_type: &str, wanted: &WantedElement) -> bool {
    let schema = wallet.catalog.get(doc_type).filter(|schema| schema.has_portrait_rule());
    schema.and_then(|it| it.element(&wanted.namespace, &wanted.id)?.role()) == Some(Role::Portrait)
}

fn all_but(shown: &[DocRequest], doc_type: &str, withheld: &WantedElement) -> Release {
    Release::of(shown.iter().flat_map(|request| {
        let rest = request
            .elements()
            .iter()
            .filter(|it| request.doc_type() != doc_type || *it != withheld);
        rest.map(|it| (request.doc_type(), it.namespace.as_str(), it.id.as_str()))
    }))
}

/// A request without elements still shows that the holder has the document, and from whom.
fn the_document_itself(doc_type: &str, releasable: bool) -> AskedElement {
    AskedElement {
        doctype: doc_type.to_owned(),
        namespace: String::new(),
        id: "(the document itself)".into(),
        retain: true,
        releasable,
        essential: false,
        instead: Vec::new(),
    }
}

const DEFAULT_ANSWER_TIME: SignedDuration = SignedDuration::from_secs(300);
