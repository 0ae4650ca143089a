//! The holder's way through the browser: from the wallet to the provider, to our question, and back to the wallet.

use std::sync::Arc;

use mdoc_core::Record;
use mdoc_crypto::random_token;
use mdoc_store::{HolderKey, HolderRows, Offer, OfferTerms, StoreError};
use serde::{Deserialize, Serialize};

use super::identify::{find_holder, signed_in_as};
use super::issuer::CredentialIssuer;
use super::pushed::PushedRequest;
use super::tickets::Ticket;
use crate::error::Refusal;
use crate::oauth::{Parameters, redirect};
use crate::sign_in::{Attempt, RelyingParty, SignInError};
use crate::time::{REPLICA_CLOCK_MARGIN, later};

/// What the browser is told next.
pub enum Step {
    /// The journey is kept in a cookie. Without one, it has ended.
    Go {
        location: String,
        journey: Option<String>,
    },
    Ask(ConsentPage),
    /// It ends here, and `back` tells the wallet so.
    Stop {
        message: &'static str,
        back: String,
    },
}

pub struct ConsentPage {
    pub wallet_name: String,
    /// The host that gets the code, if that is on the web. An attested wallet may name any.
    pub wallet_host: Option<String>,
    pub documents: Vec<ShownDocument>,
    /// The form must bring it back.
    pub form_token: String,
}

pub struct ShownDocument {
    pub doc_type: String,
    pub record: Record,
}

#[derive(Serialize, Deserialize)]
struct SigningIn {
    request: PushedRequest,
    attempt: Attempt,
}

#[derive(Serialize, Deserialize)]
struct SignedIn {
    /// Narrowed to the documents that the holder is shown.
    request: PushedRequest,
    holder: HolderKey,
    form_token: String,
    /// Worthless until the holder agrees.
    code: String,
}

enum Decided {
    Before,
    Declined,
    NoRoom,
    Agreed,
}

impl Ticket for SigningIn {
    const KIND: &str = "signing in";
    const SECONDS: i64 = JOURNEY_SECONDS;
}

impl Ticket for SignedIn {
    const KIND: &str = "signed in";
    const SECONDS: i64 = JOURNEY_SECONDS;
}

impl CredentialIssuer {
    /// It spends nothing, since browsers load a page ahead.
    pub async fn authorize(&self, query: &Parameters) -> Result<Step, Refusal> {
        let request = self.pushed_request(query).ok_or(LOST)?;
        let attempt = Attempt::new()?;
        let Ok(location) = self.provider()?.start(&attempt, false).await else {
            return Ok(self.stop(&request, "temporarily_unavailable", PROVIDER_FAILS));
        };
        let journey = self.tickets.seal(&SigningIn { request, attempt }, self.clock.now())?;
        Ok(Step::Go { location, journey: Some(journey) })
    }

    /// `answer` is the provider's.
    pub async fn return_from_sign_in(
        self: &Arc<Self>,
        journey: &str,
        answer: &Parameters,
    ) -> Result<Step, Refusal> {
        let SigningIn { mut request, attempt } =
            self.tickets.open(journey, self.clock.now()).ok_or(LOST)?;
        let config = self.config.sign_in.as_ref().ok_or(LOST)?;
        let claim = match signed_in_as(self.provider()?, config, &attempt, answer).await {
            Ok(Some(claim)) => claim,
            Ok(None) => return Ok(self.stop(&request, "access_denied", NO_CLAIM)),
            Err(SignInError::Stale) => return Err(LOST),
            Err(SignInError::Denied | SignInError::TooWeak(_)) => {
                return Ok(self.stop(&request, "access_denied", NOT_SIGNED_IN));
            }
            Err(SignInError::Broken) => {
                return Ok(self.stop(&request, "temporarily_unavailable", PROVIDER_FAILS));
            }
        };

        let wanted = request.doc_types.clone();
        let find = move |issuer: &Self| {
            let config = issuer.config.sign_in.as_ref().ok_or(LOST)?;
            let numbered = issuer.issuance.catalog.get(&config.doctype);
            let Some(holder) =
                find_holder(&issuer.database.store, (config.claim_is, numbered), &claim)?
            else {
                return Ok(None);
            };
            issuer.documents_of(&holder, &wanted).map(|documents| Some((holder, documents)))
        };
        let found = self.database.lanes.wallets.run(self, find).await?;
        let Some((holder, documents)) = found.filter(|(_, documents)| !documents.is_empty()) else {
            return Ok(self.stop(&request, "access_denied", NO_DOCUMENT));
        };
        request.doc_types = documents.into_iter().map(|document| document.doc_type).collect();
        let signed_in =
            SignedIn { request, holder, form_token: random_token()?, code: random_token()? };
        let journey = self.tickets.seal(&signed_in, self.clock.now())?;
        Ok(Step::Go { location: self.endpoint("consent"), journey: Some(journey) })
    }

    pub async fn ask(self: &Arc<Self>, journey: &str) -> Result<Step, Refusal> {
        let SignedIn { request, holder, form_token, .. } =
            self.tickets.open(journey, self.clock.now()).ok_or(LOST)?;
        let wanted = request.doc_types.clone();
        let documents = self
            .database
            .lanes
            .wallets
            .run(self, move |issuer| issuer.documents_of(&holder, &wanted))
            .await?;
        // Agreeing covers all that the journey names, so none of it may be left out here.
        if documents.len() < request.doc_types.len() {
            return Ok(self.stop(&request, "access_denied", NO_DOCUMENT));
        }
        let address = url::Url::parse(&request.binding.redirect_uri).ok();
        let on_the_web = address.filter(|address| address.scheme() == "https");
        let wallet_host = on_the_web.and_then(|address| address.host_str().map(Into::into));
        let wallet_name = request.wallet_name;
        Ok(Step::Ask(ConsentPage { wallet_name, wallet_host, documents, form_token }))
    }

    /// Either answer spends the pushed request. Agreeing twice, as a double click does, gives the same code.
    pub async fn decide(
        self: &Arc<Self>,
        journey: &str,
        form: &Parameters,
    ) -> Result<Step, Refusal> {
        let now = self.clock.now();
        let SignedIn { request, holder, form_token, code } =
            self.tickets.open(journey, now).ok_or(LOST)?;
        if form.get("token") != Some(&form_token) {
            return Err(LOST);
        }
        let agrees = form.get("answer") == Some("agree");
        let offer = Offer {
            doc_types: request.doc_types.clone(),
            terms: OfferTerms::Authorized(request.binding.clone()),
        };
        let id = format!("pushed {}", request.id);
        let new_code = code.clone();
        let decide = move |rows: &mut HolderRows| {
            if !rows.use_once(&id, later(now, LONGEST_SECONDS))? {
                Ok(Decided::Before)
            } else if !agrees {
                Ok(Decided::Declined)
            } else if !rows.make_room_for_device(now)? {
                Ok(Decided::NoRoom)
            } else {
                rows.add_offer(&new_code, later(now, CODE_SECONDS), &offer).map(|_| Decided::Agreed)
            }
        };
        let decided = self.database.on_store(
            |lanes| &lanes.wallets,
            move |store| store.change_holder_and_copies(&holder, decide),
        );
        let to_wallet =
            |outcome| Step::Go { location: self.back(&request, outcome), journey: None };
        Ok(match decided.await? {
            Some(Decided::Before) => {
                let open = self.offers.find(&code, &self.clock.local_now()).await?;
                open.filter(|_| agrees).map(|_| to_wallet(("code", &code))).ok_or(LOST)?
            }
            Some(Decided::Agreed) => to_wallet(("code", &code)),
            Some(Decided::Declined) => to_wallet(("error", "access_denied")),
            Some(Decided::NoRoom) => self.stop(&request, "access_denied", TOO_MANY_WALLETS),
            None => self.stop(&request, "access_denied", NO_DOCUMENT),
        })
    }

    /// Those of `wanted` that could be issued now, as they would be.
    fn documents_of(
        &self,
        holder: &HolderKey,
        wanted: &[String],
    ) -> Result<Vec<ShownDocument>, Refusal> {
        let read = |rows: &mut HolderRows| {
            let mut found = Vec::new();
            for schema in wanted.iter().filter_map(|doc_type| self.offered(doc_type)) {
                found.extend(rows.document(schema.id())?.map(|document| (schema, document)));
            }
            Ok::<_, StoreError>(found)
        };
        let mut shown = Vec::new();
        for (schema, mut document) in
            self.database.store.read_holder(holder, read)?.unwrap_or_default()
        {
            match self.issuance.check_mdoc(schema, &document) {
                Err(Refusal::Conflict(_)) => continue,
                outcome => outcome?,
            }
            schema.state_ages(&mut document.record, &self.issuance.config.ages, self.clock.today());
            shown.push(ShownDocument { doc_type: schema.id().into(), record: document.record });
        }
        Ok(shown)
    }

    fn provider(&self) -> Result<&RelyingParty, Refusal> {
        self.sign_in.as_deref().ok_or(LOST)
    }

    fn stop(&self, request: &PushedRequest, error: &str, message: &'static str) -> Step {
        tracing::info!(told = message, "a holder's sign-in has ended without a document");
        Step::Stop { message, back: self.back(request, ("error", error)) }
    }

    fn back(&self, request: &PushedRequest, outcome: (&str, &str)) -> String {
        let state = request.state.as_deref().map(|state| ("state", state));
        let parameters =
            [outcome].into_iter().chain(state).chain([("iss", self.config.identifier())]);
        redirect::with_parameters(&request.binding.redirect_uri, parameters)
    }
}

/// For signing in, and again for deciding.
pub const JOURNEY_SECONDS: i64 = 900;
const LONGEST_SECONDS: i64 = PushedRequest::SECONDS + 2 * JOURNEY_SECONDS + REPLICA_CLOCK_MARGIN;
const CODE_SECONDS: i64 = 60;

const LOST: Refusal = Refusal::OAuth(
    "invalid_request",
    "This request has expired, has been answered, or was started in another browser. Start again from your wallet",
);
const PROVIDER_FAILS: &str = "Signing in does not work at the moment. Try again later.";
const NOT_SIGNED_IN: &str =
    "You were not signed in, or not in a way that is strong enough for this.";
const NO_CLAIM: &str = "Your account does not say for certain which document is yours. Ask the issuing authority for help.";
const NO_DOCUMENT: &str =
    "No valid document of this kind was found for you. Ask the issuing authority for help.";
const TOO_MANY_WALLETS: &str =
    "You have too many wallets and devices already. Ask the issuing authority to remove one.";
