//! Fetching, and the CRL cache, against a scripted server on loopback.
#![cfg(test)]

use std::io::Write;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::{Crl, Profile, TrustStore};
use mdoc_net::kept::Fetcher;
use mdoc_net::testing::{MockServer, answer, loopback};
use mdoc_net::{AddressGuard, CrlCache, Fetched, NetError, Network, Validators};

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
    assert_eq!(
        fetch("/moved").await,
        Ok(Fetched::Content(b"content".to_vec(), Validators::default()))
    );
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
    // A new cache each time, as in separate runs of a command.
    let check_given = async |given: &[Crl], now: Timestamp| {
        let fetcher = Fetcher::new(loopback(), Arc::new(now));
        let cache = CrlCache::new(&fetcher, Some(folder.path()), given.to_vec());
        cache.refresh(&path).await;
        let verdicts = [cache.check(&path).await, cache.check(&path).await];
        assert_eq!(verdicts[0], verdicts[1]);
        verdicts[0].clone().map(|()| cache.warnings(&path).concat()).map_err(|it| it.to_string())
    };
    let check = async |now| check_given(&[], now).await;

    server.serve(root.crl(2, START, &[]).der());
    assert_eq!((check(START).await, server.requests().len()), (Ok(String::new()), 1));

    server.serve(root.crl(1, START, &[]).der());
    assert!(check(hour(23)).await.unwrap().contains("older CRL"), "the held CRL serves for a day");
    assert!(check(hour(24)).await.unwrap_err().contains("older CRL"));

    server.serve(Party::root("Root").crl(9, START, &[]).der());
    assert!(check(hour(25)).await.unwrap_err().contains("signature"));

    server.serve(root.crl(3, hour(26), &[&signer[0]]).der());
    assert!(check(hour(26)).await.unwrap_err().contains("was revoked"));
    server.script(|_| answer(503, &[], ""));
    assert!(check(hour(99)).await.unwrap_err().contains("was revoked"));
    assert!(check_given(&[root.crl(2, hour(25), &[])], hour(27)).await.is_err());
}

#[tokio::test]
async fn a_time_of_change_is_asked_about_only_once_it_is_past() {
    let server = MockServer::plain().await;
    let modified = "Thu, 01 Jan 2026 00:00:00 GMT";
    for (date, condition) in [(modified, None), ("Thu, 01 Jan 2026 00:00:09 GMT", Some(modified))] {
        server.script(move |_| answer(200, &[("last-modified", modified), ("date", date)], "a"));
        let Ok(Fetched::Content(_, held)) = loopback().fetch(&server.url, None, 9).await else {
            panic!("no content")
        };
        loopback().fetch(&server.url, Some(&held), 9).await.unwrap();
        let sent = server.requests().pop().unwrap();
        assert_eq!(
            sent.headers().get("if-modified-since").map(|it| it.to_str().unwrap()),
            condition
        );
    }
}
