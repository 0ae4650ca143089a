//! The OCSP response that the issuer's listener sends with its certificate.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::x509::ocsp::{DraftId, Response};
use parking_lot::Mutex;

use super::signers::Signers;
use crate::repository::Contents;

#[derive(Default)]
pub struct Staple(Mutex<State>);

#[derive(Default)]
struct State {
    last: Option<(DraftId, Response)>,
    has_failed: bool,
}

impl Staple {
    /// If the signer fails, the last response stays for as long as it is current and true. `current` and
    /// `offer` are called in turn, so that of two renewals the later has the later CRL.
    pub fn renew(
        &self,
        certificate: &Certificate,
        signers: &Signers,
        (current, now): (impl FnOnce() -> Arc<Contents>, Timestamp),
        offer: impl FnOnce(Option<Vec<u8>>),
    ) {
        if certificate.ocsp_urls().is_empty() {
            return;
        }
        let mut state = self.0.lock();
        let contents = current();
        let responders = signers.responders(&contents);
        let own = responders.iter().filter(|responder| certificate.is_issued_by(responder.issuer));
        let drafts: Vec<_> = own.filter_map(|each| each.draft_for(certificate, now)).collect();
        let signed = drafts.iter().find_map(|draft| {
            let signer = signers.ocsp_signer(draft)?;
            Some((draft.id(), draft.sign(&*signer.key).ok()?))
        });
        state.has_failed = signed.is_none() && !drafts.is_empty();
        let kept = state.last.take().filter(|(id, response)| {
            now < response.next_update && drafts.iter().any(|draft| draft.id() == *id)
        });
        state.last = signed.or(kept);
        offer(state.last.as_ref().map(|(_, response)| response.der.to_vec()));
    }

    pub fn has_failed(&self) -> bool {
        self.0.try_lock().is_some_and(|state| state.has_failed)
    }
}
