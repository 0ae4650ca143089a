use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::testing::{Party, START};
use mdoc_net::CrlCache;
use mdoc_net::testing::{MockServer, answer, loopback};
use mdoc_vical::{Feed, FeedEnvironment, Kind, ListError};

use crate::support::Provider;

fn hour(hours: i64) -> Timestamp {
    START + SignedDuration::from_hours(hours)
}

#[tokio::test]
async fn a_feed_keeps_the_last_good_list_for_a_day_and_never_goes_back() {
    let server = MockServer::plain().await;
    let crls = MockServer::plain().await;
    let cache = tempfile::tempdir().unwrap();
    let provider = Provider::under(
        Party { crl_url: crls.url.clone(), ..Party::root("Provider") },
        Kind::Vical,
    );
    crls.serve(provider.root.crl(1, START, &[]).der());
    // As with AAMVA, the ids do not rise.
    let issue = |hours, id| {
        let mut list = provider.list(&[]);
        list.date = hour(hours);
        list.issue_id = Some(id);
        provider.sign(&list)
    };
    // A new feed each time, as in separate runs of a command.
    let refresh = async |hours| {
        let network = &loopback();
        let crl_cache = &CrlCache::default();
        let environment = FeedEnvironment {
            network,
            crl_cache,
            given_crls: &[],
            allow_unknown_revocation: false,
            now: hour(hours),
        };
        let refreshed =
            Feed::new(&server.url, Some(Kind::Vical), provider.roots(), Some(cache.path()))
                .refresh(environment)
                .await;
        (refreshed.usable.and_then(|(list, _)| list.issue_id), refreshed.refusal)
    };

    server.serve(issue(0, 900));
    assert_eq!(refresh(0).await, (Some(900), None));
    let newer = issue(1, 5);
    server.script(move |request| match request.headers().get("if-none-match") {
        Some(_) => answer(304, &[], ""),
        None => answer(200, &[("etag", "\"5\"")], newer.clone()),
    });
    assert_eq!([refresh(1).await, refresh(2).await], [(Some(5), None), (Some(5), None)]);
    assert_eq!(server.requests()[2].headers()["if-none-match"], "\"5\"");

    server.serve(issue(0, 900));
    assert!(matches!(refresh(25).await, (Some(5), Some(ListError::Rollback { .. }))));
    assert!(matches!(refresh(26).await, (None, Some(ListError::Rollback { .. }))));
    server.serve("<html>");
    assert!(matches!(refresh(3).await, (Some(5), Some(ListError::Unreadable(_)))));
    let rical = Provider::under(provider.root.clone(), Kind::Rical);
    server.serve(rical.sign(&rical.list(&[])));
    assert!(matches!(refresh(3).await, (Some(5), Some(ListError::OtherKind { .. }))));

    server.serve(issue(3, 6));
    crls.serve("<html>");
    assert!(matches!(refresh(3).await, (None, Some(ListError::Revocation(_)))));
    crls.serve(provider.root.crl(2, START, &[&provider.signer.certificate]).der());
    assert!(
        matches!(refresh(3).await, (None, Some(ListError::Revocation(_)))),
        "the held list goes too"
    );
}
