//! Lists, CRLs and status lists that are kept up while their hosts come and go.

use std::path::Path;
use std::time::Duration;

use mdoc_client::{
    Checks, Error, ErrorCode, MDL_DOCTYPE, Reader, Signed, Status, TrustFile, TrustStore,
};
use mdoc_core::testing::{licence, licence_schema};
use mdoc_credentials::status_list::{List, Reference};
use mdoc_credentials::{DocumentSigner, mdoc};
use mdoc_crypto::Signer;
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::Profile;
use mdoc_kit::Clock;
use mdoc_net::testing::{MockServer, answer};
use mdoc_vical::{Entry, Kind};
use serde_json::json;

use crate::{Fixture, retrieve};

const HOUR: u64 = 3600;

/// A list provider, whose list and CRL share a host.
struct Provider {
    host: MockServer,
    root: Party,
    signer: Party,
}

impl Provider {
    async fn new() -> Self {
        let host = MockServer::plain().await;
        let root = Party { crl_url: format!("{}/crl", host.url), ..Party::root("Provider") };
        Self { signer: root.issue(Profile::VicalSigner), root, host }
    }

    fn publish(&self, world: &Fixture, doc_type: &str) -> Vec<u8> {
        let mut list = mdoc_vical::List::new(Kind::Vical, "Provider", world.clock.now());
        list.entries.push(Entry::new(world.root.certificate.clone(), vec![doc_type.into()]));
        let list =
            list.sign(std::slice::from_ref(&self.signer.certificate), &*self.signer.key).unwrap();
        let crl = self.root.crl(1, START, &[]);
        let served = list.clone();
        self.host.script(move |request| match request.uri().path() {
            "/crl" => answer(200, &[], crl.der()),
            _ => answer(200, &[], served.clone()),
        });
        list
    }

    fn reader(&self, world: &Fixture, folder: &Path, source: &str) -> Reader {
        std::fs::write(folder.join("root.pem"), self.root.certificate.to_pem()).unwrap();
        let list =
            format!("name = 'north'\nsource = '{source}'\nroot = 'root.pem'\ngrace_hours = 3");
        std::fs::write(folder.join("trust.toml"), format!("cache = 'cache'\n[[list]]\n{list}"))
            .unwrap();
        let file = TrustFile::read(&folder.join("trust.toml")).unwrap();
        world.trusting(TrustStore::default()).trust_file(file).build().unwrap()
    }
}

/// A document at index 0 of a status list whose `ttl` is 100 seconds.
struct Document {
    host: MockServer,
    signer: DocumentSigner,
    signed: Signed,
}

impl Document {
    async fn new(world: &Fixture) -> Self {
        let host = MockServer::plain().await;
        let party = world.root.issue(Profile::DocumentSigner);
        let signer = DocumentSigner::new(party.certificate, party.key).unwrap();
        let record = licence_schema().read_valid_elements(&licence(json!({}))).0;
        let order =
            mdoc::Order::new(MDL_DOCTYPE, &record, signer.validity(START, day(30)).unwrap());
        let reference = Reference::new(&host.url, 0);
        let file = signer.sign_mdoc(order, world.root.key.public_key(), Some(&reference)).unwrap();
        Self { signed: Signed::read(&file).unwrap().remove(0), signer, host }
    }

    /// The list lasts an hour.
    fn list(&self, world: &Fixture, bits: u8) -> Vec<u8> {
        let now = world.clock.now();
        let validity = self.signer.validity(now, now + Duration::from_secs(HOUR)).unwrap();
        List::new(&self.host.url, &[bits], 100).sign_cwt(&self.signer, validity).unwrap()
    }

    async fn warnings(&self, reader: &Reader) -> Result<String, ErrorCode> {
        let document = reader.verify(&self.signed, Checks::ONLINE).await.map_err(|it| it.code())?;
        assert_eq!(document.status(), Status::Valid);
        Ok(document.warnings().concat())
    }
}

fn advance(world: &Fixture, seconds: u64) {
    world.clock.advance(Duration::from_secs(seconds));
}

/// For what a background task brings about.
async fn eventually(has_come: impl Fn() -> bool) {
    let poll = async {
        while !has_come() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(50), poll).await.unwrap();
}

#[tokio::test]
async fn a_running_reader_follows_its_lists_by_itself() {
    let world = Fixture::new().await;
    let folder = tempfile::tempdir().unwrap();
    let provider = Provider::new().await;
    let reader = provider.reader(&world, folder.path(), &provider.host.url);
    let retrieved = async || retrieve(&reader, &world.issuer.url).await;
    let status = || reader.list_status().remove(0);
    assert!(matches!(retrieved().await, Err(Error::List { .. })));
    assert_eq!((status().usable, status().code), (false, Some(ErrorCode::NotFound)));

    provider.publish(&world, MDL_DOCTYPE);
    advance(&world, 30);
    let retrieval = retrieved().await.unwrap();
    assert!(retrieval.warnings.is_empty());
    assert_eq!(retrieval.documents[0].authority().lists, ["north"]);

    provider.host.serve("<html>");
    advance(&world, HOUR);
    eventually(|| status().error.is_some()).await;
    assert_eq!((status().usable, status().age_seconds, status().entries), (true, Some(3600), 1));
    assert!(retrieved().await.unwrap().warnings[0].contains("is used instead"));

    provider.publish(&world, "org.iso.23220.photoid.1");
    advance(&world, 30);
    eventually(|| status().error.is_none()).await;
    assert!(
        retrieved().await.unwrap_err().to_string().contains("not listed for the document type")
    );
    advance(&world, 1);
    provider.publish(&world, MDL_DOCTYPE);
    assert!(retrieved().await.is_err() && reader.refresh_lists().await.is_empty());
    assert!(retrieved().await.is_ok());
}

#[tokio::test]
async fn while_hosts_hang_the_copies_serve_until_the_grace_ends_even_across_a_restart() {
    let world = Fixture::new().await;
    let folder = tempfile::tempdir().unwrap();
    let provider = Provider::new().await;
    provider.publish(&world, MDL_DOCTYPE);
    let start = || provider.reader(&world, folder.path(), &provider.host.url);
    let first = start();
    retrieve(&first, &world.issuer.url).await.unwrap();

    provider.host.hang(true);
    world.repository.hang(true);
    advance(&world, 3 * HOUR - 1);
    for reader in [first, start()] {
        // Had it waited for the fetch to end, the cause would be a timeout.
        let warnings = retrieve(&reader, &world.issuer.url).await.unwrap().warnings;
        assert!(warnings.iter().any(|it| it.starts_with("north: its host has not answered")));
    }
    advance(&world, 1);
    let reader = start();
    provider.host.script(|_| answer(503, &[], ""));
    provider.host.hang(false);
    let refusal = retrieve(&reader, &world.issuer.url).await.unwrap_err();
    assert_eq!(refusal.code(), ErrorCode::TrustUnknown);
    assert!(refusal.to_string().contains("the list north could not be used: its grace ended"));

    provider.publish(&world, MDL_DOCTYPE);
    advance(&world, 30);
    assert!(retrieve(&reader, &world.issuer.url).await.is_ok());
}

#[tokio::test]
async fn a_list_that_is_held_or_in_a_file_is_used_offline() {
    let world = Fixture::new().await;
    let folder = tempfile::tempdir().unwrap();
    let provider = Provider::new().await;
    let document = Document::new(&world).await;
    std::fs::write(folder.path().join("list"), provider.publish(&world, MDL_DOCTYPE)).unwrap();
    let offline = async |source: &str| {
        let reader = provider.reader(&world, folder.path(), source);
        reader.verify(&document.signed, Checks::default()).await.map(|it| it.warnings().concat())
    };
    assert!(offline("list").await.unwrap().contains("its signer's revocation was not checked"));
    assert!(matches!(offline(&provider.host.url).await, Err(Error::List { .. })));
    assert!(provider.host.requests().is_empty());

    provider.reader(&world, folder.path(), &provider.host.url).refresh_lists().await;
    let asked = provider.host.requests().len();
    assert!(!offline(&provider.host.url).await.unwrap().contains("north"));
    assert_eq!(provider.host.requests().len(), asked);
}

#[tokio::test]
async fn what_a_trust_file_allows_is_open_to_its_lists_alone() {
    let world = Fixture::new().await;
    let folder = tempfile::tempdir().unwrap();
    let provider = Provider::new().await;
    provider.publish(&world, MDL_DOCTYPE);
    provider.reader(&world, folder.path(), &provider.host.url);
    let path = folder.path().join("trust.toml");
    let text = std::fs::read_to_string(&path).unwrap();
    std::fs::write(&path, format!("allow_networks = ['127.0.0.0/8', '::1']\n{text}")).unwrap();
    let builder = Reader::builder(TrustStore::default()).clock(world.clock.clone());
    let reader = builder.trust_file(TrustFile::read(&path).unwrap()).build().unwrap();
    let refusal = retrieve(&reader, &world.issuer.url).await.unwrap_err();
    assert_eq!((refusal.code(), reader.list_status()[0].usable), (ErrorCode::AddressRefused, true));
}

#[tokio::test]
async fn a_status_list_is_refreshed_within_its_ttl_and_never_rolled_back() {
    let world = Fixture::new().await;
    let folder = tempfile::tempdir().unwrap();
    let document = Document::new(&world).await;
    let start = || world.reader().cache_folder(folder.path()).build().unwrap();
    let reader = start();
    let before = document.list(&world, 0);
    document.host.serve(before.clone());
    for _ in 0..3 {
        assert_eq!(document.warnings(&reader).await, Ok(String::new()));
    }
    assert_eq!(document.host.requests().len(), 1);

    advance(&world, 1);
    document.host.serve(document.list(&world, 1));
    advance(&world, 98);
    eventually(|| document.host.requests().len() == 2).await;
    reader.refresh_lists().await;
    assert_eq!(document.warnings(&reader).await, Err(ErrorCode::Revoked));
    document.host.serve(before);
    assert_eq!(document.warnings(&start()).await, Err(ErrorCode::Revoked));
}

#[tokio::test]
async fn a_status_list_serves_while_its_host_is_away_but_not_past_its_end() {
    let world = Fixture::new().await;
    let folder = tempfile::tempdir().unwrap();
    let document = Document::new(&world).await;
    let start = || world.reader().cache_folder(folder.path()).build().unwrap();
    let reader = start();
    document.host.serve(document.list(&world, 1));
    assert_eq!(document.warnings(&reader).await, Err(ErrorCode::Revoked));
    document.host.serve(document.list(&world, 0));
    assert_eq!(
        document.warnings(&reader).await,
        Ok(String::new()),
        "a refusal is asked about anew"
    );

    document.host.hang(true);
    advance(&world, HOUR - 1);
    assert!(document.warnings(&start()).await.unwrap().contains("its host has not answered"));
    document.host.script(|_| answer(503, &[], ""));
    document.host.hang(false);
    advance(&world, 1);
    assert_eq!(document.warnings(&start()).await, Err(ErrorCode::StatusUnknown));
}

#[tokio::test]
async fn a_status_list_leaves_the_cache_folder_after_thirty_days() {
    let world = Fixture::new().await;
    let folder = tempfile::tempdir().unwrap();
    let document = Document::new(&world).await;
    let start = || world.reader().cache_folder(folder.path()).build().unwrap();
    document.host.serve(document.list(&world, 0));
    document.warnings(&start()).await.unwrap();
    for (seconds, is_kept) in [(30 * 24 * HOUR, true), (1, false)] {
        advance(&world, seconds);
        start();
        let mut files = std::fs::read_dir(folder.path().join("status")).unwrap();
        assert_eq!(files.next().is_some(), is_kept);
    }
}

#[tokio::test]
async fn a_readers_calls_can_run_on_any_thread() {
    let world = Fixture::new().await;
    let document = Document::new(&world).await;
    document.host.serve(document.list(&world, 0));
    let reader = world.reader().build().unwrap();
    let url = world.issuer.url.clone();
    let work = tokio::spawn(async move {
        reader.refresh_lists().await;
        let verified = reader.verify(&document.signed, Checks::ONLINE).await;
        verified.and(retrieve(&reader, &url).await)
    });
    work.await.unwrap().unwrap();
}
