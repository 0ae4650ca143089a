//! Fetching, and the CRL cache, against a scripted server on loopback.
#![cfg(test)]

use std::io::Write;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::{Profile, TrustStore};
use mdoc_net::testing::{MockServer, answer, loopback};
use mdoc_net::{AddressGuard, CrlCache, Fetched, NetError, Network};

#[tokio::test]
async fn a_redirect_is_followed_but_not_past_the_guard_or_for_ever() {
    let server = MockServer::plain().await;
    server.script(|request| match request.uri().path() {
        "/moved" => answer(302, &[("location", "/file")], ""),
        "/loop" => answer(307, &[("location", "/loop")], ""),
        "/away" => answer(302, &[("location", "http://127.0.0.2:9/")], ""),
        _ => answer(200, &[], "content"),
    });
    let mut guard = AddressGuard::default();
    guard.allow("127.0.0.1").unwrap();
    let network = Network::new(guard);
    let fetch = async |path| network.fetch(&format!("{}{path}", server.url), None, 100).await;
    assert_eq!(fetch("/moved").await, Ok(Fetched::Content(b"content".to_vec(), None)));
    assert_eq!(fetch("/loop").await, Err(NetError::TooManyRedirects(5)));
    assert!(matches!(fetch("/away").await, Err(NetError::AddressRefused { .. })));
}

#[tokio::test]
async fn an_oversized_answer_or_a_gzip_bomb_is_refused() {
    let server = MockServer::plain().await;
    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    bomb.write_all(&[0; 100_000]).unwrap();
    for body in [vec![0; 5001], bomb.finish().unwrap()] {
        server.serve(body);
        assert_eq!(loopback().fetch(&server.url, None, 5000).await, Err(NetError::TooLarge(5000)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_that_never_answers_is_given_up_on() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", silent.local_addr().unwrap());
    assert!(matches!(loopback().fetch(&url, None, 100).await, Err(NetError::Timeout { .. })));
}

#[tokio::test]
async fn crls_are_kept_refreshed_and_never_rolled_back() {
    let server = MockServer::plain().await;
    let folder = tempfile::tempdir().unwrap();
    let root = Party { crl_url: server.url.clone(), ..Party::root("Root") };
    let signer = [root.issue(Profile::JwsSigner).certificate];
    let path = TrustStore::new([root.certificate.clone()])
        .validate(&signer, Profile::JwsSigner, &[], START)
        .unwrap();
    let hour = |hours| START + SignedDuration::from_hours(hours);
    let new_cache = || CrlCache::new(Some(folder.path().to_owned()));
    let check = async |cache: &CrlCache, now: Timestamp| {
        cache.check(&loopback(), &path, &[], now).await.map_err(|error| error.to_string())
    };
    let cache = new_cache();

    server.serve(root.crl(2, START, &[]).der());
    assert_eq!((check(&cache, START).await, check(&cache, START).await), (Ok(()), Ok(())));
    assert_eq!(server.requests().len(), 1);

    server.serve(root.crl(1, START, &[]).der());
    assert_eq!(check(&cache, hour(23)).await, Ok(()), "the held CRL serves for a day");
    assert!(check(&cache, hour(24)).await.unwrap_err().contains("older CRL"));
    assert!(check(&new_cache(), START).await.unwrap_err().contains("older CRL"));

    server.serve(Party::root("Root").crl(9, START, &[]).der());
    assert!(check(&cache, hour(25)).await.unwrap_err().contains("signature"));

    server.serve(root.crl(3, hour(26), &[&signer[0]]).der());
    assert!(check(&cache, hour(26)).await.unwrap_err().contains("was revoked"));
    server.script(|_| answer(503, &[], ""));
    assert!(check(&new_cache(), hour(99)).await.unwrap_err().contains("was revoked"));
    let given_earlier = [root.crl(2, hour(25), &[])];
    assert!(new_cache().check(&loopback(), &path, &given_earlier, hour(27)).await.is_err());
}
