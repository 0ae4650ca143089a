//! The life of a session, with a clock that the tests move. `tests/e2e` has the routes and other people's wallets.
#![allow(clippy::indexing_slicing, reason = "tests")]

use std::sync::Arc;
use std::time::Duration;

use diesel::connection::SimpleConnection;
use mdoc_core::testing::{licence, licence_schema};
use mdoc_core::{Catalog, ErrorCode, MDL_DOCTYPE, Release, cbor};
use mdoc_credentials::DocumentSigner;
use mdoc_credentials::mdoc::{self, Document};
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{self, Certificate, TrustStore};
use mdoc_crypto::{Curve, DataKey, PrivateKey, Signer};
use mdoc_kit::{Clock, ManualClock};
use mdoc_presentation::dc_api::{self, Message};
use mdoc_presentation::{Answer, Credential, DeviceKey, Question, Wallet, annex_a, openid4vp};
use mdoc_service::database::establish_sqlite;
use mdoc_service::health;
use serde_json::json;
use tempfile::TempDir;

use crate::ask::Ask;
use crate::config::Config;
use crate::keys::ApiKey;
use crate::outcome::State;
use crate::presentations::{Order, Profile, Reply, Started};
use crate::refusal::Refusal;
use crate::retrievals::Retrievals;
use crate::service::Service;
use crate::setup::Reach;

struct World {
    folder: TempDir,
    clock: Arc<ManualClock>,
    service: Arc<Service>,
    key: ApiKey,
    root: Party,
    licence: Document,
    device_key: PrivateKey,
}

impl World {
    fn new() -> Self {
        Self::with_config(CONFIG)
    }

    fn with_config(config: &str) -> Self {
        // The guard refuses this address, so no CRL is fetched.
        let root = Party { crl_url: "http://127.0.0.1/crl".into(), ..Party::root("Root") };
        let reader = root.issue(x509::Profile::Reader);
        let folder = TempDir::new().unwrap();
        let write = |name, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
        write("root.pem", &root.certificate.to_pem());
        write("reader.pem", &reader.certificate.to_pem());
        write("reader.key", &reader.key.to_pem(None).unwrap());
        write("data.key", &DataKey::generate_file().unwrap());
        write("trust.toml", "[[root]]\ncertificate = 'root.pem'");
        write("verifier.toml", config);
        let clock = Arc::new(ManualClock::new(day(1)));
        let service =
            Service::open(Config::load(folder.path()).unwrap(), Reach::Public, clock.clone());
        let service = service.unwrap();
        let (key, _) = ApiKey::create(&service.store, "shop", Vec::new(), START).unwrap();

        let Party { certificate, key: signing_key, .. } = root.issue(x509::Profile::DocumentSigner);
        let signer = DocumentSigner::new(certificate, signing_key).unwrap();
        let record = licence_schema().read_valid_elements(&licence(json!({}))).0;
        let order =
            mdoc::Order::new(MDL_DOCTYPE, &record, signer.validity(START, day(30)).unwrap());
        let device_key = PrivateKey::generate(Curve::P256).unwrap();
        let signed = signer.sign_mdoc(order, device_key.public_key(), None).unwrap();
        let licence = Document::read(&cbor::decode(&signed).unwrap()).unwrap();
        Self { folder, clock, service, key, root, licence, device_key }
    }

    async fn start(&self) -> Started {
        self.start_with(Order::default()).await.unwrap()
    }

    async fn start_with(&self, order: Order) -> Result<Started, Refusal> {
        let ask = Ask { query: Some("name".into()), ..Ask::default() };
        self.service.start(self.key.clone(), Order { ask, ..order }).await
    }

    /// Gives the wallet's token, and the form that it would post.
    async fn form_for(&self, started: &Started) -> (String, String) {
        let link = openid4vp::Link::read(started.link.as_ref().unwrap()).unwrap();
        let token = link.request_uri().unwrap().rsplit('/').nth(1).unwrap().to_owned();
        let object = self.service.request_object(token.clone(), Vec::new()).await.unwrap();
        let request = link.verify(Some(&object), &|chain| self.validate(chain), day(1)).unwrap();
        (token, request.respond(&self.approve(request.question())).unwrap())
    }

    /// Gives the response code.
    async fn post(&self, (token, form): &(String, String)) -> Result<String, Refusal> {
        let Reply::Openid4vp(Some(uri)) =
            self.service.answer(token.clone(), form.as_bytes()).await?
        else {
            unreachable!("there is a redirect_uri")
        };
        Ok(uri.strip_prefix("https://shop.example/back?response_code=").unwrap().to_owned())
    }

    fn reply_to(&self, request: &Message) -> Message {
        let request =
            dc_api::Request::read(request, "https://shop.example", &|it| self.validate(it), day(1));
        let request = request.unwrap();
        request.respond(&self.approve(request.question())).unwrap()
    }

    async fn state(&self, started: &Started, code: Option<&str>) -> Result<State, ErrorCode> {
        let result = self.service.result(&self.key, started.id.clone(), code).await;
        result.map(|outcome| outcome.state).map_err(|refusal| refusal.code())
    }

    fn approve(&self, question: &Question) -> Answer {
        let credentials = [Credential(&self.licence, DeviceKey::Signing(&self.device_key))];
        let catalog = Catalog::built_in().unwrap();
        question.answer(&Wallet::new(&credentials, &catalog, day(1)), &Release::all()).unwrap()
    }

    fn validate(&self, chain: &[Certificate]) -> Result<x509::VerifiedPath, x509::PathError> {
        TrustStore::new([self.root.certificate.clone()]).validate_site(chain, day(1))
    }

    fn sql(&self, statement: &str) {
        let mut db = establish_sqlite(&self.folder.path().join("verifier.db")).unwrap();
        db.batch_execute(statement).unwrap();
    }
}

#[actix_web::test]
async fn a_result_needs_its_own_code_and_its_own_back_end_and_is_given_once() {
    let world = World::new();
    let started = world.start().await;
    assert_eq!(world.state(&started, None).await, Ok(State::Waiting));
    assert_eq!(world.state(&started, Some("early")).await, Err(ErrorCode::Forbidden));
    let form = world.form_for(&started).await;
    let code = world.post(&form).await.unwrap();

    assert_eq!(world.post(&form).await.unwrap_err().code(), ErrorCode::Misdirected);
    assert_eq!(world.state(&started, None).await, Err(ErrorCode::Forbidden));
    assert_eq!(world.state(&started, Some("other")).await, Err(ErrorCode::Forbidden));
    let other = ApiKey { name: "other".into(), ..world.key.clone() };
    assert!(matches!(
        world.service.result(&other, started.id.clone(), Some(&code)).await,
        Err(Refusal::NoSession)
    ));
    assert_eq!(world.state(&started, Some(&code)).await, Ok(State::Verified));
    assert_eq!(world.state(&started, Some(&code)).await, Err(ErrorCode::NotFound));
}

#[actix_web::test]
async fn a_redirect_uri_must_be_listed_apart_from_its_query() {
    let world = World::new();
    for (path, is_allowed) in
        [("/back", true), ("/back?basket=7", true), ("/", false), ("/back/more", false)]
    {
        let redirect_uri = Some(format!("https://shop.example{path}"));
        let started = world.start_with(Order { redirect_uri, ..Order::default() }).await;
        assert_eq!(started.is_ok(), is_allowed, "{path}");
    }
}

#[actix_web::test]
async fn a_redirect_uri_has_at_most_2048_bytes() {
    let world = World::new();
    let start = async |length: usize| {
        let redirect_uri = Some(format!("{:x<length$}", "https://shop.example/back?"));
        world.start_with(Order { redirect_uri, ..Order::default() }).await
    };
    assert!(start(2048).await.is_ok());
    assert!(start(2049).await.err().unwrap().to_string().contains("longer than 2048 bytes"));
}

#[test]
fn an_order_names_at_most_256_elements() {
    let catalog = Catalog::built_in().unwrap();
    let query = |count: usize| {
        let ids = (0..count).map(|number| format!("e{number}")).collect();
        let elements = Some([("org.example".to_owned(), ids)].into());
        Ask { doctype: Some("org.example".into()), elements, ..Ask::default() }.to_query(&catalog)
    };
    query(256).unwrap();
    assert!(query(257).unwrap_err().contains("1 to 256 elements"));
}

#[test]
fn at_most_a_thousand_retrievals_are_under_way() {
    let retrievals = Retrievals::default();
    let mut under_way: Vec<_> =
        (0..1000).map(|code| retrievals.begin(&code.to_string()).unwrap()).collect();
    assert!(matches!(retrievals.begin("another"), Err(Refusal::Overloaded)));
    under_way.pop();
    assert!(retrievals.begin("another").is_ok());
}

#[test]
fn a_session_lives_for_30_to_3600_seconds() {
    let world = World::new();
    for (seconds, is_allowed) in [(29, false), (30, true), (3600, true), (3601, false)] {
        let config =
            CONFIG.replace("origins =", &format!("session_seconds = {seconds}, origins ="));
        std::fs::write(world.folder.path().join("verifier.toml"), config).unwrap();
        let refusal = Config::load(world.folder.path()).err();
        let names_limit = refusal.map(|it| it.to_string().contains("must be 30 to 3600"));
        assert_eq!(names_limit, (!is_allowed).then_some(true), "{seconds}");
    }
}

#[test]
fn a_retrieval_waits_for_1_to_600_seconds() {
    let world = World::new();
    for (seconds, is_allowed) in [(0, false), (1, true), (600, true), (601, false)] {
        let config = format!("{CONFIG}\nretrieval.max_wait_seconds = {seconds}");
        std::fs::write(world.folder.path().join("verifier.toml"), config).unwrap();
        let refusal = Config::load(world.folder.path()).err();
        let names_limit = refusal.map(|it| it.to_string().contains("must be 1 to 600"));
        assert_eq!(names_limit, (!is_allowed).then_some(true), "{seconds}");
    }
}

#[actix_web::test]
async fn the_browser_is_sent_back_to_the_origin_that_asked() {
    let another_first = CONFIG
        .replace("origins = [", "origins = ['https://other.example', ")
        .replace("redirect_uris = [", "redirect_uris = ['https://other.example/', ");
    let world = World::with_config(&another_first);
    let order = Order { origin: Some("https://shop.example".into()), ..Order::default() };
    let started = world.start_with(order).await.unwrap();
    let code = world.post(&world.form_for(&started).await).await.unwrap();
    assert_eq!(world.state(&started, Some(&code)).await, Ok(State::Verified));
}

#[actix_web::test]
async fn a_link_that_cannot_be_made_is_left_out_unless_it_is_needed() {
    let without =
        |key| CONFIG.lines().filter(|line| !line.contains(key)).collect::<Vec<_>>().join("\n");
    let world = World::with_config(&without("signer ="));
    let started = world.start().await;
    assert_eq!((started.link, started.requests.len()), (None, 2));
    let by_link = || Order { profile: Some(Profile::Haip), ..Order::default() };
    let refusal = world.start_with(by_link()).await.err().unwrap();
    assert!(refusal.to_string().contains("needs a [[signer]]"));

    let world = World::with_config(&without("site ="));
    let refusal = world.start_with(Order::default()).await.err().unwrap();
    assert!(refusal.to_string().contains("nothing can be asked"));
    let refusal = world.start_with(by_link()).await.err().unwrap();
    assert!(refusal.to_string().contains("needs a redirect_uri"));
}

#[actix_web::test]
async fn a_key_needs_a_plain_name_and_cannot_shed_that_names_limit() {
    let world = World::new();
    let create = |name: &str, queries: &[&str]| {
        let queries = queries.iter().map(ToString::to_string).collect();
        ApiKey::create(&world.service.store, name, queries, START).is_ok()
    };
    assert!(!create(" ", &[]) && !create("two\nlines", &[]) && !create(&"n".repeat(101), &[]));
    assert!(create("till", &["name"]) && create("till", &["name", "other"]));
    assert!(!create("till ", &[]));
    assert!(create("shop", &[]));
}

#[actix_web::test]
async fn what_cannot_be_read_leaves_a_session_waiting() {
    let world = World::new();
    let started = world.start().await;
    let junk = Message::new("org-iso-mdoc", json!({}));
    let outcome = world.service.answer_from_browser(&world.key, started.id.clone(), &junk).await;
    assert_eq!(outcome.unwrap().code.as_deref(), Some("malformed"));
    assert_eq!(world.state(&started, None).await, Ok(State::Waiting));
}

#[actix_web::test]
async fn a_back_end_hears_of_an_answer_for_another_session_and_a_good_one_still_counts() {
    let world = World::new();
    let started = world.start().await;
    let pass_on = async |reply: Message| {
        let outcome = world.service.answer_from_browser(&world.key, started.id.clone(), &reply);
        outcome.await.unwrap().state
    };
    assert_eq!(pass_on(world.reply_to(&world.start().await.requests[1])).await, State::Refused);
    assert_eq!(world.state(&started, None).await, Ok(State::Refused));
    assert_eq!(pass_on(world.reply_to(&started.requests[1])).await, State::Verified);
}

#[actix_web::test]
async fn a_wallet_by_annex_a_is_turned_away_in_its_own_protocol() {
    let world = World::new();
    let order = Order { profile: Some(Profile::AnnexA), ..Order::default() };
    let link = annex_a::Link::read(&world.start_with(order).await.unwrap().link.unwrap()).unwrap();
    let token = link.session_uri().rsplit('/').nth(1).unwrap().to_owned();
    let Ok(Reply::AnnexA(ending)) = world.service.answer(token, b"junk").await else {
        unreachable!("it is an HTTP error")
    };
    assert!(cbor::member(&cbor::decode(&ending).unwrap(), "status").is_some());
}

#[actix_web::test]
async fn of_two_answers_that_cross_one_counts() {
    let world = World::new();
    let started = world.start().await;
    let form = world.form_for(&started).await;
    let reply = world.reply_to(&started.requests[1]);
    let in_browser = world.service.answer_from_browser(&world.key, started.id.clone(), &reply);
    let (one, other, third) = tokio::join!(world.post(&form), world.post(&form), in_browser);
    let is_verified = third.is_ok_and(|outcome| outcome.state == State::Verified);
    assert_eq!([one.is_ok(), other.is_ok(), is_verified].iter().filter(|won| **won).count(), 1);
}

#[actix_web::test]
async fn a_bad_answer_at_the_same_moment_does_not_undo_or_block_a_good_one() {
    let world = World::new();
    for _ in 0..10 {
        let started = world.start().await;
        let form = world.form_for(&started).await;
        let for_another = world.reply_to(&world.start().await.requests[1]);
        let bad = world.service.answer_from_browser(&world.key, started.id.clone(), &for_another);
        let (code, _) = tokio::join!(world.post(&form), bad);
        assert_eq!(world.state(&started, Some(&code.unwrap())).await, Ok(State::Verified));
    }
}

#[actix_web::test]
async fn a_last_moments_answer_can_be_collected_and_a_later_one_is_not_taken() {
    let world = World::new();
    let sessions = [world.start().await, world.start().await, world.start().await];
    let [collected, abandoned, late] = &sessions;
    let late_form = world.form_for(late).await;
    world.clock.advance(Duration::from_secs(299));
    let code = world.post(&world.form_for(collected).await).await.unwrap();
    let abandoned_code = world.post(&world.form_for(abandoned).await).await.unwrap();

    world.clock.advance(Duration::from_secs(1));
    assert!(matches!(world.post(&late_form).await, Err(Refusal::NoSession)));
    assert_eq!(world.state(late, None).await, Ok(State::Expired));
    world.clock.advance(Duration::from_secs(118));
    crate::jobs::purge(&world.service).await.unwrap();
    assert_eq!(world.state(collected, Some(&code)).await, Ok(State::Verified));
    world.clock.advance(Duration::from_secs(1));
    assert_eq!(world.state(abandoned, Some(&abandoned_code)).await, Ok(State::Expired));
    crate::jobs::purge(&world.service).await.unwrap();
    assert_eq!(world.service.store.count_sessions(START).unwrap(), 0);
}

#[actix_web::test]
async fn whoever_writes_the_database_can_neither_prolong_a_session_nor_make_a_key() {
    for change in ["expires_at = expires_at + 1", "step = 7"] {
        let world = World::new();
        let started = world.start().await;
        world.sql(&format!("UPDATE verifier_sessions SET {change}"));
        assert_eq!(world.state(&started, None).await, Err(ErrorCode::Internal));
    }
    let world = World::new();
    let hash = mdoc_crypto::hash::sha256_hex(b"chosen");
    world.sql(&format!("UPDATE verifier_keys SET hash = x'{hash}'"));
    assert!(world.service.authenticate("chosen").await.is_err());
}

#[actix_web::test]
async fn health_follows_the_signers_life() {
    let world = World::new();
    let end = world.service.setup().signers.0[0].chain[0].not_after();
    let move_to = |time: jiff::Timestamp| {
        world.clock.advance(time.duration_since(world.clock.now()).unsigned_abs())
    };
    let links = async || {
        let judgement = world.service.judgement().await;
        (judgement.capabilities["links"], judgement.findings.first().map(|it| it.code))
    };
    assert_eq!(links().await, (health::State::Working, None));
    move_to(end - health::HORIZON / 2);
    assert_eq!(links().await, (health::State::AtRisk, Some("certificate-ending")));
    move_to(end + health::HORIZON);
    assert_eq!(links().await, (health::State::Failing, Some("certificate-ended")));
}

const CONFIG: &str = "
    format = 1
    trust_file = 'trust.toml'
    public = { url = 'https://verify.example', proxies = ['127.0.0.1'] }
    site = { origins = ['https://shop.example'], redirect_uris = ['https://shop.example/back'] }
    signer = [{ name = 'main', certificate = 'reader.pem', key = 'reader.key' }]
    documents.allow_unknown_revocation = true
    queries.name.elements = { 'org.iso.18013.5.1' = ['family_name'] }";
