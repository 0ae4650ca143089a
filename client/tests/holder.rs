//! The wallet against a scripted issuer on loopback, with a proxy that sometimes answers for it.
#![cfg(test)]

use std::collections::{HashMap, HashSet};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mdoc_client::holder::{Consents, Holder};
use mdoc_client::{
    Curve, Error, ErrorCode, KeyError, NetError, PrivateKey, PublicKey, Signer, TrustStore,
};
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::Profile;
use mdoc_kit::ManualClock;
use mdoc_net::testing::{MockServer, answer};
use serde_json::json;

struct Fixture {
    holder: Holder,
    issuer: MockServer,
}

impl Fixture {
    /// Each answer is a status, and the cursor of its consents. The last is repeated.
    async fn answering(answers: &'static [(u16, &'static str)]) -> Self {
        Self::with_key(|key| key, answers).await
    }

    async fn with_key(
        wrap: impl FnOnce(Arc<dyn Signer>) -> Arc<dyn Signer>,
        answers: &'static [(u16, &'static str)],
    ) -> Self {
        let repository = MockServer::plain().await;
        let root = Party { crl_url: repository.url.clone(), ..Party::root("Root") };
        repository.serve(root.crl(1, START, &[]).der());
        let issuer = MockServer::tls(&root.issue(Profile::TlsServer)).await;
        let mut answers = answers.iter().chain(std::iter::repeat(answers.last().unwrap()));
        issuer.script(move |_| {
            let (status, cursor) = answers.next().unwrap();
            let consents = json!({"requests": [], "cancelled": [], "cursor": cursor});
            answer(*status, &[], consents.to_string())
        });
        Self::trusting(&root, wrap(root.issue(Profile::TlsClient).key), issuer)
    }

    fn trusting(root: &Party, key: Arc<dyn Signer>, issuer: MockServer) -> Self {
        let enrollment = json!({"format": 1, "url": issuer.url, "issuer": issuer.url, "device_id": "00", "token_key": {}});
        let holder = Holder::builder(TrustStore::new([root.certificate.clone()]), key)
            .allow_loopback()
            .clock(Arc::new(ManualClock::new(START)))
            .resume(serde_json::from_value(enrollment).unwrap())
            .unwrap();
        Self { holder, issuer }
    }

    async fn poll(&self, seconds: u64) -> Result<Consents, Error> {
        self.holder.consents(&Consents::default(), Duration::from_secs(seconds)).await
    }
}

fn status_of<T>(outcome: Result<T, Error>) -> Option<u16> {
    match outcome {
        Err(Error::Network(NetError::Status { status, .. })) => Some(status),
        _ => None,
    }
}

#[tokio::test]
async fn a_wait_outlasts_polls_that_end_early() {
    let world =
        Fixture::answering(&[(504, ""), (200, ""), (502, ""), (504, ""), (200, "news")]).await;
    world.poll(600).await.unwrap();
    let requests = world.issuer.requests();
    let proofs: HashSet<_> = requests.iter().map(|each| &each.headers()["authorization"]).collect();
    assert_eq!((requests.len(), proofs.len()), (5, 5));
    assert_eq!(requests[0].uri().query(), Some("wait=50&after="));
}

#[tokio::test]
async fn a_wait_ends_and_polls_at_most_once_a_second() {
    let world = Fixture::answering(&[(504, "")]).await;
    assert_eq!(status_of(world.poll(5).await), Some(504));
    assert!(world.issuer.requests().len() <= 5);
}

#[tokio::test]
async fn another_call_is_tried_three_times() {
    let world = Fixture::answering(&[(502, ""), (504, ""), (204, "")]).await;
    world.holder.revoke_device("00").await.unwrap();

    let world = Fixture::answering(&[(502, "")]).await;
    assert_eq!((status_of(world.poll(0).await), world.issuer.requests().len()), (Some(502), 3));
}

#[tokio::test]
async fn a_refusal_that_the_lost_try_may_have_caused_is_not_reported() {
    // As from release 0.1, which gives no code.
    let world = Fixture::answering(&[(504, ""), (404, "")]).await;
    let error = world.holder.revoke_device("01").await.unwrap_err();
    assert!(matches!(error, Error::Network(_)) && error.code() == ErrorCode::OutcomeUnknown);
    assert_eq!(status_of(world.holder.revoke_device("01").await), Some(404));
}

#[tokio::test]
async fn one_call_follows_16_links_and_the_next_goes_on_from_there() {
    let repository = MockServer::plain().await;
    let root = |number| Party {
        crl_url: format!("{}/{number}.crl", repository.url),
        ..Party::root(&format!("Root {number}"))
    };
    let roots: Vec<Party> = (0..=17).map(root).collect();
    let mut files = HashMap::new();
    for (number, root) in roots.iter().enumerate() {
        let id = hex::encode(root.certificate.key_id());
        files.insert(format!("/{number}.crl"), root.crl(1, START, &[]).der().to_vec());
        files.insert(format!("/iaca/{id}.cer"), root.certificate.der().to_vec());
        if let Some(next) = roots.get(number + 1) {
            files.insert(format!("/iaca/{id}/link.cer"), root.link_to(next).der().to_vec());
        }
    }
    let issuer = MockServer::tls(&roots[17].issue(Profile::TlsServer)).await;
    for server in [&repository, &issuer] {
        let files = files.clone();
        server.script(move |request| match files.get(request.uri().path()) {
            Some(file) => answer(200, &[], file.clone()),
            None => answer(204, &[], ""),
        });
    }
    let world = Fixture::trusting(&roots[0], roots[0].issue(Profile::TlsClient).key, issuer);

    let outcome = world.holder.revoke_device("01").await;
    assert!(matches!(outcome, Err(Error::ServerNotTrusted(_))), "{outcome:?}");
    let requests = world.issuer.requests();
    assert_eq!(requests.iter().filter(|it| it.uri().path().ends_with("/link.cer")).count(), 16);
    world.holder.revoke_device("01").await.unwrap();
}

/// It signs only once another task of the same thread has run.
struct SlowKey(Arc<dyn Signer>, Mutex<Receiver<()>>);

impl Signer for SlowKey {
    fn public_key(&self) -> &PublicKey {
        self.0.public_key()
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.1.lock().unwrap().recv_timeout(Duration::from_secs(30)).map_err(KeyError::other)?;
        self.0.sign(message)
    }
}

#[tokio::test]
async fn a_signer_that_blocks_holds_up_no_other_task() {
    let (go_on, wait) = sync_channel(0);
    let slow = |key| Arc::new(SlowKey(key, wait.into())) as _;
    let world = Fixture::with_key(slow, &[(200, "")]).await;
    let other_task = async {
        // This works only while the signer waits.
        while go_on.try_send(()).is_err() {
            tokio::task::yield_now().await;
        }
        Ok(())
    };
    tokio::try_join!(world.poll(0), other_task).unwrap();
}

#[tokio::test]
async fn a_signature_by_another_key_is_not_sent() {
    struct MixedUp(Arc<dyn Signer>, PrivateKey);
    impl Signer for MixedUp {
        fn public_key(&self) -> &PublicKey {
            self.0.public_key()
        }
        fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
            self.1.sign(message)
        }
    }
    let mixed_up = |key| Arc::new(MixedUp(key, PrivateKey::generate(Curve::P256).unwrap())) as _;
    let world = Fixture::with_key(mixed_up, &[(200, "")]).await;
    assert_eq!(world.poll(0).await.unwrap_err().code(), ErrorCode::Key);
    assert!(world.issuer.requests().is_empty());
}
