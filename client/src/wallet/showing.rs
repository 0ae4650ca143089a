//! One exchange with one verifier: choosing copies, answering from them, and using them up.

use std::sync::Arc;

use mdoc_core::Release;
use mdoc_crypto::{AsyncKeyAgreement, AsyncSigner, Curve};
use mdoc_presentation::{Answer, Credential, DeviceKey, Question, Wallet as Held};

use super::copies::{StoredCopy, place_of_copy};
use super::records::unusable;
use super::{Delivery, Event, Wallet};
use crate::Error;
use crate::holder::{Approval, AskedElement, ConsentRequest, TokenOrder, consent_request};

pub(super) struct Showing {
    pub wallet: Wallet,
    /// Those that this verifier has seen. Its further questions are answered from the same.
    shown: Vec<StoredCopy>,
}

/// A question, as the holder sees it.
pub(super) struct Asked {
    pub request: ConsentRequest,
    pub reuses_a_copy: bool,
}

enum Key {
    Signing(Arc<dyn AsyncSigner>),
    Agreeing(Arc<dyn AsyncKeyAgreement>),
}

impl Showing {
    pub fn start(wallet: &Wallet) -> Result<Self, Error> {
        // Showing never waits for a renewal, which may be waiting for the network.
        if let Ok(_turn) = wallet.0.stock_turn.try_lock() {
            wallet.drop_expired()?;
        }
        let showing = Self { wallet: wallet.clone(), shown: Vec::new() };
        if showing.copies()?.is_empty() { Err(Error::NoCopy) } else { Ok(showing) }
    }

    pub fn mac_curves(&self) -> Result<Vec<Curve>, Error> {
        let for_mac = self.copies()?.into_iter().filter(StoredCopy::is_for_mac);
        Ok(for_mac.filter_map(|copy| copy.mdoc.device_key().ok()?.curve()).collect())
    }

    pub fn read(&self, question: &Question) -> Result<Asked, Error> {
        let copies = self.copies()?;
        let keys = self.keys_of(&copies)?;
        let credentials = credentials(&copies, &keys);
        let request = consent_request(question, &self.held(&credentials));
        Ok(Asked { reuses_a_copy: reuses_a_copy(&copies, &request), request })
    }

    /// The copies are marked and the history is written before the answer is given out. Also gives its entry's id.
    pub async fn answer(
        &mut self,
        question: &Question,
        asked: &Asked,
        approval: &Approval,
        (site, delivery): (String, Delivery),
    ) -> Result<(Answer, String), Error> {
        let wallet = self.wallet.clone();
        let _turn = wallet.0.showing_turn.lock().await;
        let copies = self.copies()?;
        let request = &asked.request;
        let is_declined = matches!(approval, Approval::None);
        if !is_declined && !asked.reuses_a_copy && reuses_a_copy(&copies, request) {
            return Err(Error::Request(
                "another verifier has since been shown the last new copy; start again",
            ));
        }
        let mut answer = self.sign(&copies, question, &approved(request, approval)).await?;
        // A document that is shown without elements belongs in the history too.
        let bare = request
            .elements
            .iter()
            .filter(|it| it.namespace.is_empty() && answer.shows(&it.doctype));
        answer.shared = Release::of(answer.shared.named_elements().chain(bare.map(name_of)));
        for copy in copies.into_iter().filter(|copy| answer.shows(copy.doc_type())) {
            wallet.mark_shown(&copy)?;
            wallet.copies_on_show().push(copy.name.clone());
            self.shown.push(copy);
        }
        let event = Event::Presented {
            site,
            reader: request.reader.clone(),
            shared: answer.shared.clone(),
        };
        Ok((answer, wallet.note_disclosure(event, None, delivery)?))
    }

    async fn sign(
        &self,
        copies: &[StoredCopy],
        question: &Question,
        approved: &Release,
    ) -> Result<Answer, Error> {
        let keys = self.keys_of(copies)?;
        let credentials = credentials(copies, &keys);
        let mut held = self.held(&credentials);
        // The issuer is brought in only if there is nothing to give without it, and then asks the holder again.
        let wants_token = question.documents().iter().any(|request| {
            let mut tokens = request.elements().iter().filter(|it| it.is_retrieval_token());
            tokens.any(|it| approved.covers(request.doc_type(), &it.namespace, &it.id))
        });
        let needs_token = wants_token && question.preview(&held, approved).is_empty();
        let offer = match self.wallet.holder().ok().filter(|_| needs_token) {
            Some(holder) => Some(holder.mint_token_async(&TokenOrder::new(Release::all())).await?),
            None => None,
        };
        held.retrieval = offer.as_ref().map(|offer| offer.endpoint());
        Ok(question.answer_async(&held, approved).await?)
    }

    /// One for each type.
    fn copies(&self) -> Result<Vec<StoredCopy>, Error> {
        let mut copies = [self.shown.clone(), self.wallet.next_of_each()?].concat();
        copies.sort_by(|a, b| a.doc_type().cmp(b.doc_type()));
        copies.dedup_by(|later, first| later.doc_type() == first.doc_type());
        Ok(copies)
    }

    fn keys_of(&self, copies: &[StoredCopy]) -> Result<Vec<Key>, Error> {
        let keys = &self.wallet.0.keys;
        let open = |copy: &StoredCopy| {
            let public_key =
                copy.mdoc.device_key().map_err(unusable(&place_of_copy(&copy.name)))?;
            Ok(match copy.is_for_mac() {
                true => Key::Agreeing(keys.agreement(&copy.name, &public_key)?),
                false => Key::Signing(keys.signer(&copy.name, &public_key)?),
            })
        };
        copies.iter().map(open).collect()
    }

    fn held<'a>(&'a self, credentials: &'a [Credential<'a>]) -> Held<'a> {
        Held::new(credentials, &self.wallet.0.catalog, self.wallet.now())
    }
}

/// Until now the verifier could ask again, and the keys were needed for that.
impl Drop for Showing {
    fn drop(&mut self) {
        for copy in &self.shown {
            let mut on_show = self.wallet.copies_on_show();
            if let Some(position) = on_show.iter().position(|name| *name == copy.name) {
                on_show.remove(position);
            }
        }
        if !self.shown.is_empty() {
            self.wallet.drop_shown().unwrap_or_else(|error| self.wallet.warn(error));
        }
    }
}

fn reuses_a_copy(copies: &[StoredCopy], request: &ConsentRequest) -> bool {
    let is_asked =
        |copy: &StoredCopy| request.elements.iter().any(|it| it.doctype == copy.doc_type());
    copies.iter().any(|copy| copy.was_shown && is_asked(copy))
}

fn credentials<'a>(copies: &'a [StoredCopy], keys: &'a [Key]) -> Vec<Credential<'a>> {
    let pair = |(copy, key): (&'a StoredCopy, &'a Key)| match key {
        Key::Signing(key) => Credential(&copy.mdoc, DeviceKey::AsyncSigning(&**key)),
        Key::Agreeing(key) => Credential(&copy.mdoc, DeviceKey::AsyncAgreeing(&**key)),
    };
    copies.iter().zip(keys).map(pair).collect()
}

/// No more than was on the holder's screen, and so not a request's other alternatives.
fn approved(request: &ConsentRequest, approval: &Approval) -> Release {
    let is_approved = |it: &&AskedElement| match approval {
        Approval::All => true,
        Approval::None => false,
        Approval::Only(some) => some.covers(&it.doctype, &it.namespace, &it.id),
    };
    Release::of(request.elements.iter().filter(is_approved).map(name_of))
}

fn name_of(element: &AskedElement) -> (&str, &str, &str) {
    (&element.doctype, &element.namespace, &element.id)
}
