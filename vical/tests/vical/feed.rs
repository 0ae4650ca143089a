use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::testing::{Party, START};
use mdoc_net::kept::Fetcher;
use mdoc_net::testing::{MockServer, answer, loopback};
use mdoc_vical::trust::{Environment, Feed, ListSource, Mode};
use mdoc_vical::{Kind, ListError, Role};

use crate::support::Provider;

fn hour(hours: i64) -> Timestamp {
    START + SignedDuration::from_hours(hours)
}

struct World {
    server: MockServer,
    crls: MockServer,
    cache: tempfile::TempDir,
    provider: Provider,
}

impl World {
    async fn new() -> Self {
        let crls = MockServer::plain().await;
        let root = Party { crl_url: crls.url.clone(), ..Party::root("Provider") };
        crls.serve(root.crl(1, START, &[]).der());
        let provider = Provider::under(root, Kind::Vical);
        Self {
            server: MockServer::plain().await,
            crls,
            cache: tempfile::tempdir().unwrap(),
            provider,
        }
    }

    /// A new feed each time, as in separate runs of a command.
    async fn refresh(&self, hours: i64) -> (Result<u64, ListError>, Option<ListError>) {
        let fetcher = Fetcher::new(loopback(), Arc::new(hour(hours)));
        let environment =
            Environment::new(fetcher, Some(self.cache.path().into()), Vec::new(), false);
        let roots = vec![self.provider.root.certificate.clone()];
        let feed =
            Feed::open(ListSource::new(&self.server.url, roots, Some(Role::Issuers)), &environment);
        feed.refresh().await;
        let look = feed.look(Mode::Online);
        (look.verdict.map(|list| list.facts().id.unwrap()), look.refusal)
    }
}

fn issue(provider: &Provider, hours: i64, id: u64) -> Vec<u8> {
    let mut list = provider.list(&[]);
    list.date = hour(hours);
    list.issue_id = Some(id);
    provider.sign(&list)
}

#[tokio::test]
async fn a_feed_keeps_the_last_good_list_for_a_day_and_never_goes_back() {
    let world = World::new().await;
    let World { server, provider, .. } = &world;
    // As with AAMVA, the ids do not rise.
    server.serve(issue(provider, 0, 900));
    assert_eq!(world.refresh(0).await, (Ok(900), None));
    let newer = issue(provider, 1, 5);
    server.script(move |request| match request.headers().get("if-none-match") {
        Some(_) => answer(304, &[], ""),
        None => answer(200, &[("etag", "\"5\"")], newer.clone()),
    });
    assert_eq!([world.refresh(1).await, world.refresh(2).await], [(Ok(5), None), (Ok(5), None)]);
    assert_eq!(server.requests()[2].headers()["if-none-match"], "\"5\"");

    server.serve("<html>");
    assert!(matches!(world.refresh(3).await, (Ok(5), Some(ListError::Unreadable(_)))));
    let rical = Provider::under(provider.root.clone(), Kind::Rical);
    server.serve(rical.sign(&rical.list(&[])));
    assert!(matches!(world.refresh(3).await, (Ok(5), Some(ListError::OtherKind { .. }))));
    server.serve(issue(provider, 0, 900));
    assert!(matches!(world.refresh(25).await, (Ok(5), Some(ListError::Rollback { .. }))));
    let (verdict, refusal) = world.refresh(26).await;
    assert!(matches!(verdict, Err(ListError::GraceEnded { until, .. }) if until == hour(26)));
    assert!(matches!(refusal, Some(ListError::Rollback { .. })), "the floor outlasts the grace");
}

#[tokio::test]
async fn a_list_goes_with_its_signer_and_then_sets_no_floor() {
    let world = World::new().await;
    let World { server, crls, provider, .. } = &world;
    server.serve(issue(provider, 2, 2));
    assert_eq!(world.refresh(2).await, (Ok(2), None));
    crls.serve("<html>");
    assert_eq!(world.refresh(25).await, (Ok(2), None), "the CRL serves for a day too");
    assert!(matches!(world.refresh(27).await, (Err(ListError::Revocation(_)), _)));

    crls.serve(provider.root.crl(2, START, &[&provider.signer.certificate]).der());
    assert!(matches!(world.refresh(28).await, (Err(ListError::Revocation(_)), _)));
    server.serve(issue(provider, 28, 3));
    assert!(matches!(world.refresh(28).await, (Err(_), Some(ListError::Revocation(_)))));
    server.serve(issue(&Provider::under(provider.root.clone(), Kind::Vical), 1, 1));
    assert_eq!(world.refresh(28).await, (Ok(1), None));
}

#[tokio::test]
async fn a_cache_that_was_tampered_with_vouches_for_nothing() {
    let world = World::new().await;
    world.server.serve(issue(&world.provider, 0, 1));
    assert_eq!(world.refresh(0).await, (Ok(1), None));
    let files = std::fs::read_dir(world.cache.path().join("lists")).unwrap().flatten();
    let file = files.map(|it| it.path()).find(|it| it.extension().unwrap() == "cbor").unwrap();
    std::fs::write(file, issue(&Provider::new(Kind::Vical), 1, 2)).unwrap();
    world.server.script(|_| answer(503, &[], ""));
    assert!(matches!(world.refresh(1).await, (Err(ListError::Fetch(_)), _)));
}
