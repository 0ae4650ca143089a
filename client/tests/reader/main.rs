//! The reader against a scripted issuer on loopback.
#![cfg(test)]

mod upkeep;

use std::sync::Arc;
use std::time::Duration;

use mdoc_client::engagement::Endpoint;
use mdoc_client::{
    Checks, DocRequest, Engagement, Error, MDL_DOCTYPE, MDL_NAMESPACE, Method, NetError, Reader,
    ReaderBuilder, Retrieval, Revocation, Signed, TrustStore,
};
use mdoc_core::encoding::base64;
use mdoc_crypto::Curve;
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::Profile;
use mdoc_kit::{Clock, ManualClock};
use mdoc_net::testing::{MockServer, answer};
use serde_json::{Value as Json, json};

struct Fixture {
    root: Party,
    tls: Party,
    signer: Party,
    issuer: MockServer,
    repository: MockServer,
    clock: Arc<ManualClock>,
}

impl Fixture {
    async fn new() -> Self {
        let repository = MockServer::plain().await;
        // webpki could not check this root.
        let root = Party {
            crl_url: repository.url.clone(),
            ..Party::root_with("Root", Curve::BrainpoolP384r1, |_| {})
        };
        let tls = root.issue(Profile::TlsServer);
        let signer = root.issue(Profile::JwsSigner);
        let issuer = MockServer::tls(&tls).await;
        let clock = Arc::new(ManualClock::new(START));
        repository.serve(root.crl(1, START, &[]).der());
        issuer.serve(response(&signer, &[MDL_DOCTYPE], json!({"age_over_21": true})));
        Self { root, tls, signer, issuer, repository, clock }
    }

    fn trusting(&self, trust: TrustStore) -> ReaderBuilder {
        Reader::builder(trust).allow_loopback().clock(self.clock.clone())
    }

    fn reader(&self) -> ReaderBuilder {
        self.trusting(TrustStore::new([self.root.certificate.clone()]))
    }

    async fn retrieve(&self, reader: ReaderBuilder) -> Result<Retrieval, Error> {
        retrieve(&reader.build().unwrap(), &self.issuer.url).await
    }
}

async fn retrieve(reader: &Reader, issuer_url: &str) -> Result<Retrieval, Error> {
    let mut engagement = Engagement::new(Vec::new());
    engagement.web_api = Some(Endpoint::new(issuer_url, "token"));
    reader
        .retrieve(
            &engagement,
            &[DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18")],
        )
        .await
}

fn response(signer: &Party, doc_types: &[&str], elements: Json) -> String {
    let header = json!({"x5c": [base64(signer.certificate.der())]}).as_object().unwrap().clone();
    let writer = JwsWriter::new(signer.key.clone(), header).unwrap();
    let iat = START.as_second();
    let exp = START.as_second() + 86_400;
    let claims = |doctype| json!({"doctype": doctype, "namespaces": {MDL_NAMESPACE: elements}, "iat": iat, "exp": exp});
    let documents: Vec<_> =
        doc_types.iter().map(|t| writer.sign(claims(t).to_string().as_bytes()).unwrap()).collect();
    json!({"version": "1.0", "documents": documents}).to_string()
}

#[tokio::test]
async fn connections_and_crls_are_reused_and_the_path_is_never_doubled() {
    let world = Fixture::new().await;
    let reader = world.reader().build().unwrap();
    for ending in ["/a", "/a/", "/a/identity"] {
        let retrieval = retrieve(&reader, &format!("{}{ending}", world.issuer.url)).await.unwrap();
        assert_eq!(retrieval.documents[0].get(MDL_NAMESPACE, "age_over_21"), Some(&json!(true)));
    }
    assert!(world.issuer.requests().iter().all(|request| request.uri() == "/a/identity"));
    assert_eq!((world.issuer.connections(), world.repository.requests().len()), (1, 1));
}

#[tokio::test]
async fn the_token_goes_only_to_a_server_that_is_trusted_for_the_request() {
    let world = Fixture::new().await;
    let other = Party::root("Other").certificate;
    let mut listed = TrustStore::default();
    listed.add_listed(world.root.certificate.clone(), &["org.iso.23220.photoid.1".into()]);
    for trust in [TrustStore::new([other.clone()]), listed] {
        assert!(matches!(
            world.retrieve(world.trusting(trust)).await,
            Err(Error::ServerNotTrusted(_))
        ));
    }
    assert!(
        world.repository.requests().is_empty(),
        "no URL is fetched on an untrusted certificate's word"
    );
    assert!(matches!(
        world.retrieve(world.reader().pin("https://LOCALHOST.:8443/", other).unwrap()).await,
        Err(Error::Pin { .. })
    ));

    let reader = world.reader().build().unwrap();
    let by_address = retrieve(&reader, &world.issuer.url.replace("localhost", "127.0.0.1")).await;
    assert!(matches!(by_address, Err(Error::Network(NetError::Tls { .. }))));
    let plain = retrieve(&reader, &world.issuer.url.replace("https", "http")).await;
    assert!(matches!(plain, Err(Error::Network(NetError::Url { .. }))));
    let impostor = MockServer::impostor(&world.tls, &world.signer).await;
    assert!(matches!(
        retrieve(&reader, &impostor.url).await,
        Err(Error::Network(NetError::Tls { .. }))
    ));
    let signer_as_server = MockServer::tls(&world.signer).await;
    assert!(matches!(
        retrieve(&reader, &signer_as_server.url).await,
        Err(Error::ServerNotTrusted(_))
    ));
    assert!(world.issuer.requests().is_empty());

    assert!(
        world
            .retrieve(world.reader().pin("localhost", world.root.certificate.clone()).unwrap())
            .await
            .is_ok()
    );
}

#[tokio::test]
async fn loopback_is_refused_unless_it_is_allowed() {
    let world = Fixture::new().await;
    let outcome =
        world.retrieve(Reader::builder(TrustStore::new([world.root.certificate.clone()]))).await;
    assert!(matches!(outcome, Err(Error::Network(NetError::AddressRefused { .. }))));
    assert_eq!(world.issuer.connections(), 0);
}

#[tokio::test]
async fn a_revocation_stops_even_an_open_connection() {
    let world = Fixture::new().await;
    let reader = world.reader().allow_unknown_revocation(true).build().unwrap();
    retrieve(&reader, &world.issuer.url).await.unwrap();

    world.repository.serve(world.root.crl(2, START, &[&world.signer.certificate]).der());
    world.clock.advance(Duration::from_secs(3600));
    assert!(
        retrieve(&reader, &world.issuer.url)
            .await
            .unwrap_err()
            .to_string()
            .contains("jws-signer\" was revoked")
    );

    world.repository.serve(world.root.crl(3, START, &[&world.tls.certificate]).der());
    world.clock.advance(Duration::from_secs(3600));
    assert!(matches!(retrieve(&reader, &world.issuer.url).await, Err(Error::ServerRevocation(_))));
    assert_eq!(world.issuer.requests().len(), 2);
}

#[tokio::test]
async fn an_undetermined_status_is_a_refusal_unless_it_is_allowed() {
    let world = Fixture::new().await;
    let stale = world.root.crl(1, START - Duration::from_secs(31 * 86_400), &[]);
    for crl in [stale.der(), Party::root("Root").crl(1, START, &[]).der(), b"<html>"] {
        world.repository.serve(crl);
        assert!(matches!(world.retrieve(world.reader()).await, Err(Error::ServerRevocation(_))));
    }
    assert!(world.issuer.requests().is_empty());
    let retrieval = world.retrieve(world.reader().allow_unknown_revocation(true)).await.unwrap();
    assert_eq!(
        (retrieval.documents[0].revocation(), retrieval.warnings.len()),
        (Revocation::Undetermined, 1)
    );
}

#[tokio::test]
async fn the_signers_status_must_be_known_as_well_as_the_servers() {
    let world = Fixture::new().await;
    let silent = MockServer::plain().await;
    let signer =
        Party { crl_url: silent.url.clone(), ..world.root.clone() }.issue(Profile::JwsSigner);
    world.issuer.serve(response(&signer, &[MDL_DOCTYPE], json!({})));
    let refusal = world.retrieve(world.reader()).await.unwrap_err().to_string();
    assert!(refusal.contains("jws-signer\" is undetermined"), "{refusal}");
    assert!(world.retrieve(world.reader().allow_unknown_revocation(true)).await.is_ok());
}

#[tokio::test]
async fn verifying_a_file_fetches_nothing_unless_asked() {
    let world = Fixture::new().await;
    let file = response(&world.signer, &[MDL_DOCTYPE], json!({}));
    let reader = world.reader().build().unwrap();
    let signed = Signed::read(file.as_bytes()).unwrap();
    let document = reader.verify(&signed[0], Checks::default()).await.unwrap();
    assert_eq!(
        (document.revocation(), world.repository.connections()),
        (Revocation::NotChecked, 0)
    );
}

#[tokio::test]
async fn the_signer_must_belong_to_the_servers_authority() {
    let world = Fixture::new().await;
    let other = Party { crl_url: world.repository.url.clone(), ..Party::root("Other") };
    world.issuer.serve(response(&other.issue(Profile::JwsSigner), &[MDL_DOCTYPE], json!({})));
    let both = TrustStore::new([world.root.certificate.clone(), other.certificate]);
    assert!(matches!(
        world.retrieve(world.trusting(both)).await,
        Err(Error::OtherAuthority { .. })
    ));
}

#[tokio::test]
async fn what_was_not_asked_for_is_refused_or_left_out() {
    let world = Fixture::new().await;
    for doc_types in [&["other"][..], &[MDL_DOCTYPE, MDL_DOCTYPE]] {
        world.issuer.serve(response(&world.signer, doc_types, json!({})));
        assert!(matches!(world.retrieve(world.reader()).await, Err(Error::UnexpectedDocument(_))));
    }
    world.issuer.serve(response(&world.signer, &[MDL_DOCTYPE], json!({"given_name": "Test"})));
    let document = &world.retrieve(world.reader()).await.unwrap().documents[0];
    assert!(document.namespaces().is_empty() && document.warnings()[0].contains("given_name"));

    world.issuer.serve(response(&world.signer, &[], json!({})));
    assert_eq!(world.retrieve(world.reader()).await.unwrap().not_returned, [MDL_DOCTYPE]);
}

#[tokio::test]
async fn a_202_is_polled_with_the_same_request_but_not_for_ever() {
    let world = Fixture::new().await;
    let mut answers = [answer(202, &[("retry-after", "7")], ""), answer(202, &[], "")].into_iter();
    let data = response(&world.signer, &[MDL_DOCTYPE], json!({}));
    world.issuer.script(move |_| answers.next().unwrap_or_else(|| answer(200, &[], data.clone())));
    world.retrieve(world.reader()).await.unwrap();
    assert_eq!(world.clock.now(), START + Duration::from_secs(8));

    world.issuer.script(|_| answer(202, &[("retry-after", "50")], ""));
    assert!(matches!(world.retrieve(world.reader()).await, Err(Error::StillWaiting(_))));
    let bodies: Vec<_> =
        world.issuer.requests().into_iter().map(|request| request.into_body()).collect();
    assert!(
        bodies[0] == bodies[2] && bodies[2] != bodies[3],
        "the nonce is repeated within one retrieval only"
    );
}

#[tokio::test]
async fn the_same_request_is_sent_again_after_a_proxy_gives_up() {
    let world = Fixture::new().await;
    let mut failures = [504, 502, 202, 503].into_iter();
    let data = response(&world.signer, &[MDL_DOCTYPE], json!({}));
    world.issuer.script(move |_| answer(failures.next().unwrap_or(200), &[], data.clone()));
    world.retrieve(world.reader()).await.unwrap();
    let requests = world.issuer.requests();
    assert!(requests.len() == 5 && requests.iter().all(|each| each.body() == requests[0].body()));
    assert_eq!(requests[0].headers()["prefer"], "wait=12");

    for (status, seconds) in [(502, 5), (503, 0)] {
        let before = world.clock.now();
        world.issuer.script(move |_| answer(status, &[("retry-after", "1")], ""));
        let refusal = world.retrieve(world.reader().max_wait(Duration::from_secs(5))).await;
        assert!(
            matches!(refusal, Err(Error::Network(NetError::Status { status: got, .. })) if got == status)
        );
        let waited = world.clock.now().duration_since(before).as_secs();
        assert!(waited <= seconds, "{status}");
    }
}

#[tokio::test]
async fn a_refusal_or_a_redirect_ends_the_retrieval() {
    let world = Fixture::new().await;
    world.issuer.script(|_| answer(401, &[], ""));
    assert!(matches!(world.retrieve(world.reader()).await, Err(Error::TokenRefused)));
    world.issuer.script(|_| answer(307, &[("location", "/elsewhere")], ""));
    assert!(matches!(
        world.retrieve(world.reader()).await,
        Err(Error::Network(NetError::Status { status: 307, .. }))
    ));

    let mut only_oidc = Engagement::new(Vec::new());
    only_oidc.oidc = Some(Endpoint::new(&world.issuer.url, "token"));
    let refusal = world.reader().build().unwrap().retrieve(&only_oidc, &[]).await.unwrap_err();
    assert_eq!(refusal.to_string(), "the engagement does not offer WebAPI; it offers OIDC");
    let mut only_web_api = Engagement::new(Vec::new());
    only_web_api.web_api = only_oidc.oidc;
    let refusal =
        world.reader().build().unwrap().retrieve_by(Method::Oidc, &only_web_api, &[]).await;
    assert_eq!(
        refusal.unwrap_err().to_string(),
        "the engagement does not offer OIDC; it offers WebAPI"
    );
}

#[tokio::test]
async fn a_third_age_question_is_not_sent() {
    let world = Fixture::new().await;
    let ages = ["age_over_18", "age_over_21", "age_over_65"];
    let wanted =
        ages.iter().fold(DocRequest::new(MDL_DOCTYPE), |all, id| all.element(MDL_NAMESPACE, id));
    let code = mdoc_client::holder::Offer::new(&world.issuer.url, "token", jiff::Timestamp::MAX)
        .engagement_without_radio()
        .unwrap();
    let retrieval = world.reader().build().unwrap().retrieve(&code, &[wanted]).await.unwrap();
    assert!(retrieval.warnings[0].contains("age_over_65"));
    assert!(!String::from_utf8_lossy(world.issuer.requests()[0].body()).contains("age_over_65"));
}
