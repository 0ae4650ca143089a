//! What most tests do with an authority: an operator acts on Alice, and a reader asks for her licence.

use std::time::Duration;

use mdoc_core::testing::licence;
use mdoc_core::{
    Consent, DocRequest, ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE, Release, ServerRequest,
    ServerResponse,
};
use mdoc_crypto::jws::Jws;
use mdoc_store::Status;
use serde_json::{Value as Json, json};

use crate::access::Principal;
use crate::audit::{AuditFilter, AuditRecord};
use crate::error::Refusal;
use crate::names::DocumentRef;
use crate::repository::Accepted;
use crate::retrieval::{Sender, TokenOrder};
use crate::testing::TestAuthority;

pub fn run<T: Future<Output = ()>>(server: TestAuthority, test: fn(TestAuthority) -> T) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(test(server));
}

/// For a helper or a closure that is not `async` itself.
pub fn finish<T: Send>(work: impl Future<Output = T> + Send) -> T {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    std::thread::scope(|threads| threads.spawn(|| runtime().block_on(work)).join().unwrap())
}

impl TestAuthority {
    pub fn operator(&self) -> Principal {
        finish(self.admin_keys.authenticate(&self.admin_key)).unwrap()
    }

    /// Gives whether it is new.
    pub fn put(&self, holder: &str, changes: Json) -> bool {
        self.register.put(&self.operator(), &licence_of(holder), &licence(changes)).unwrap().is_new
    }

    /// Gives Alice a licence if she has none.
    pub fn add_alice(&self) {
        if self.status_of("alice").is_none() {
            self.put("alice", json!({}));
        }
    }

    pub fn status_of(&self, holder: &str) -> Option<Status> {
        match self.register.status(&self.operator(), holder, MDL_DOCTYPE) {
            Err(Refusal::NotFound(_)) => None,
            status => Some(status.unwrap().value.status),
        }
    }

    pub fn set_status(&self, holder: &str, status: Status) {
        self.register.set_status(&self.operator(), &licence_of(holder), status.into()).unwrap();
    }

    pub fn reissue(&self, holder: &str) {
        self.register
            .reissue(&self.operator(), &licence_of(holder), &licence(json!({})), false)
            .unwrap();
    }

    pub fn erase(&self, holder: &str) {
        self.register.erase_holder(&self.operator(), holder, None).unwrap();
    }

    /// The entries that fit, the oldest first.
    pub fn audited(&self, filter: &AuditFilter) -> Vec<AuditRecord> {
        let mut all = Vec::new();
        let keep = |(_, record): (i64, Option<AuditRecord>)| {
            all.push(record.unwrap());
            Ok::<_, Refusal>(())
        };
        self.audit_log.each(&Principal::command(), filter, 0, keep).unwrap();
        all
    }

    pub fn audit_faults(&self) -> Vec<String> {
        self.audit_log.verify(&Principal::command(), None, None).unwrap().faults
    }

    /// A replica whose changes leave notices. Nothing delivers them.
    pub fn with_webhook(&self) -> Self {
        self.with_webhook_at("http://127.0.0.1:9")
    }

    pub fn with_webhook_at(&self, url: &str) -> Self {
        std::fs::write(self.folder.path().join("hook.secret"), "A".repeat(44)).unwrap();
        self.with(&format!(
            "[holders]\nwebhook_url = '{url}'\nwebhook_secret_file = 'hook.secret'\n"
        ))
    }

    /// A token that releases everything of Alice's.
    pub fn token(&self) -> String {
        self.add_alice();
        self.mint(order(Consent::Given))
    }

    pub fn mint(&self, order: TokenOrder) -> String {
        self.minter.mint(&self.operator(), "alice", order).unwrap().remove(0).token
    }

    pub fn upload(&self, file: &[u8]) -> Result<Accepted, Refusal> {
        self.publisher.upload(&self.operator(), file)
    }

    pub async fn retrieve(&self, token: &str, elements: &[&str]) -> Answer {
        self.ask(&from(HERE), token, &wanted(elements)).await
    }

    /// Of asking for the family name.
    pub async fn outcome(&self, token: &str) -> Outcome {
        self.retrieve(token, &["family_name"]).await.outcome()
    }

    pub async fn ask(&self, sender: &Sender, token: &str, wanted: &DocRequest) -> Answer {
        let message = ServerRequest::new(token, [wanted.clone()]);
        let answer = async {
            self.retrieval.by_web_api(&self.readers.admit(sender)?, &message, Duration::ZERO).await
        };
        Answer(answer.await)
    }

    /// Sorted outcomes of 64 requests at once with one token, to this replica and another.
    pub async fn race(&self, other: &Self, token: &str) -> Vec<Outcome> {
        let racing =
            [self, other].into_iter().cycle().take(64).map(|replica| replica.outcome(token));
        let mut outcomes = futures_util::future::join_all(racing).await;
        outcomes.sort_by_key(|outcome| *outcome != Outcome::Answered);
        outcomes
    }
}

pub struct Answer(Result<Option<ServerResponse>, Refusal>);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outcome {
    Answered,
    HolderIsAsked,
    Refused(ErrorCode),
}

impl Answer {
    pub fn outcome(&self) -> Outcome {
        match &self.0 {
            Ok(Some(_)) => Outcome::Answered,
            Ok(None) => Outcome::HolderIsAsked,
            Err(refusal) => Outcome::Refused(refusal.code()),
        }
    }

    pub fn jws(&self) -> Jws {
        Jws::parse(&self.response().documents[0]).unwrap()
    }

    pub fn claims(&self) -> Json {
        serde_json::from_slice(self.jws().unverified_payload()).unwrap()
    }

    pub fn elements(&self) -> Json {
        self.claims()["namespaces"][MDL_NAMESPACE].clone()
    }

    pub fn is_withheld(&self) -> bool {
        self.response().documents.is_empty()
            && self.response().document_errors == [(MDL_DOCTYPE.into(), 0)]
    }

    fn response(&self) -> &ServerResponse {
        self.0.as_ref().unwrap().as_ref().expect("an answer")
    }
}

pub fn licence_of(holder: &str) -> DocumentRef {
    DocumentRef::new(holder, MDL_DOCTYPE)
}

/// For everything of the holder's.
pub fn order(consent: Consent) -> TokenOrder {
    TokenOrder { release: Release::all(), count: None, ttl_seconds: None, consent: Some(consent) }
}

pub fn only(ids: &[&str]) -> Release {
    Release::of(ids.iter().map(|id| (MDL_DOCTYPE, MDL_NAMESPACE, *id)))
}

pub fn wanted(ids: &[&str]) -> DocRequest {
    ids.iter().fold(DocRequest::new(MDL_DOCTYPE), |all, id| all.element(MDL_NAMESPACE, id))
}

pub fn from(address: &str) -> Sender {
    Sender { address: address.parse().unwrap(), chain: Vec::new() }
}

/// `None` for a success.
pub fn code_of<T>(outcome: Result<T, Refusal>) -> Option<ErrorCode> {
    outcome.err().map(|refusal| refusal.code())
}

pub const HERE: &str = "192.0.2.1";
pub const ANSWERED: Outcome = Outcome::Answered;
pub const ASKED: Outcome = Outcome::HolderIsAsked;
/// Only `Refusal::BadToken` gives this by WebAPI, so all such refusals read the same.
pub const BAD_TOKEN: Outcome = Outcome::Refused(ErrorCode::TokenRefused);
pub const FORBIDDEN: Outcome = Outcome::Refused(ErrorCode::Forbidden);
pub const TAMPERED: Outcome = Outcome::Refused(ErrorCode::Internal);
pub const UNAVAILABLE: Outcome = Outcome::Refused(ErrorCode::Unavailable);
