use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::Profile;

use super::fixture::{Fixture, request, save};
use crate::jobs::refresh;
use crate::routes::Listener;

super::on_both_databases!(
    only_a_genuine_newer_crl_is_served_and_by_every_replica,
    a_row_planted_in_the_database_is_not_served,
    a_linked_root_is_served_and_can_sign,
    a_crl_from_a_fast_clock_is_served_when_its_time_comes,
    lists_only_move_forward_and_every_issue_stays,
);

fn id(root: &Party) -> String {
    hex::encode(root.certificate.key_id())
}

async fn only_a_genuine_newer_crl_is_served_and_by_every_replica(server: Fixture) {
    let (replica, path) =
        (server.replica(str::to_owned).unwrap(), format!("/crl/{}.crl", id(&server.root)));
    let crl = server.root.crl(2, START, &[]);
    assert_eq!(server.get(&path).await.status, 404);
    assert_eq!(
        (server.upload(crl.der()).await.status, server.upload(crl.der()).await.status),
        (201, 200)
    );
    assert_eq!(replica.upload(server.root.crl(1, START, &[]).der()).await.status, 409);
    assert_eq!(server.upload(Party::root("Root").crl(3, START, &[]).der()).await.status, 422);
    assert_eq!(server.upload(server.root.crl(3, day(1), &[]).der()).await.status, 422);
    assert_eq!(server.upload(b"<html>").await.status, 422);
    let served = replica.get(&path).await;
    assert_eq!(
        (served.body.as_slice(), served.header("content-type")),
        (crl.der(), "application/pkix-crl")
    );

    let conditional = || {
        request("GET", &format!("/prefix{path}"), None)
            .insert_header(("if-none-match", served.header("etag")))
    };
    assert_eq!(replica.send(Listener::Issuer, conditional()).await.status, 304);
    server.upload(server.root.crl(3, START, &[&server.signer.certificate]).der()).await;
    assert_eq!(
        server.upload(server.root.crl(4, START, &[]).der()).await.status,
        409,
        "it forgets a revocation"
    );
    refresh::run(&replica.app).await.unwrap();
    assert_eq!(replica.send(Listener::Issuer, conditional()).await.status, 200);
}

async fn a_row_planted_in_the_database_is_not_served(server: Fixture) {
    let (store, stranger) = (&server.app.store, Party::root("Root"));
    let path = format!("crl/{}.crl", id(&server.root));
    let genuine = server.root.crl(2, START, &[]);
    server.upload(genuine.der()).await;
    for planted in [
        stranger.crl(9, START, &[]).der(),
        server.root.crl(1, START, &[]).der(),
        stranger.certificate.der(),
    ] {
        store.save_published(&store.published_version().unwrap(), &path, planted).unwrap().unwrap();
        refresh::run(&server.app).await.unwrap();
        assert_eq!(server.get(&format!("/{path}")).await.body, genuine.der());
    }
    assert_eq!(server.get(&format!("/iaca/{}.cer", id(&stranger))).await.status, 404);
}

async fn a_linked_root_is_served_and_can_sign(server: Fixture) {
    let (new, watched) = (Party::root("New"), server.folder.path().join("watched"));
    let link = server.root.link_to(&new);
    save(&server.folder, "new", &new.issue(Profile::JwsSigner));
    let under_new_root = |config: &str| {
        config.replace("'signer.", "'new.").replace("roots =", "folder = 'watched'\nroots =")
    };
    std::fs::create_dir(&watched).unwrap();
    std::fs::write(watched.join("a"), new.crl(1, START, &[]).der()).unwrap();
    std::fs::write(watched.join("b"), new.certificate.to_pem()).unwrap();
    assert!(
        server
            .replica(under_new_root)
            .err()
            .unwrap()
            .to_string()
            .contains("not a jws-signer under repository.roots")
    );

    std::fs::write(watched.join("c"), link.der()).unwrap();
    let replica = server.replica(under_new_root).unwrap();
    assert_eq!(replica.get(&format!("/iaca/{}/link.cer", id(&server.root))).await.body, link.der());
    assert_eq!(replica.get(&format!("/iaca/{}.cer", id(&new))).await.body, new.certificate.der());
    assert_eq!(replica.get(&format!("/crl/{}.crl", id(&new))).await.status, 200);
    let reply = replica.retrieve(&replica.token().await, &["age_over_18"]).await;
    assert!(reply.jws().chain().unwrap()[0].is_issued_by(&new.certificate));

    replica.upload(server.root.crl(1, START, &[&link]).der()).await;
    assert_eq!(replica.get(&format!("/iaca/{}.cer", id(&new))).await.status, 404);
    assert_eq!(replica.retrieve(&replica.token().await, &["age_over_18"]).await.status, 503);
}

async fn a_crl_from_a_fast_clock_is_served_when_its_time_comes(server: Fixture) {
    let (watched, path) =
        (server.folder.path().join("watched"), format!("/crl/{}.crl", id(&server.root)));
    std::fs::create_dir(&watched).unwrap();
    std::fs::write(watched.join("crl"), server.root.crl(1, day(1), &[]).der()).unwrap();
    let server =
        server.replica(|config| config.replace("roots =", "folder = 'watched'\nroots =")).unwrap();
    assert_eq!(server.get(&path).await.status, 404);
    server.wait(86_400);
    refresh::run(&server.app).await.unwrap();
    assert_eq!(server.get(&path).await.status, 200);
}

async fn lists_only_move_forward_and_every_issue_stays(server: Fixture) {
    let (replica, signer) =
        (server.replica(str::to_owned).unwrap(), server.root.issue(Profile::VicalSigner));
    let issue = |by: &Party, id: i64| {
        let mut list = mdoc_vical::List::new(mdoc_vical::Kind::Vical, "Provider", day(id));
        list.issue_id = Some(id as u64);
        list.url = (id == 5).then(|| "https://example.com/vical".into());
        list.sign(std::slice::from_ref(&by.certificate), &*by.key).unwrap()
    };
    server.wait(9 * 86_400);
    let (first, third) = (issue(&signer, 1), issue(&signer, 3));
    let foreign = issue(&Party::root("Root").issue(Profile::VicalSigner), 4);
    for (file, status) in [
        (&first, 201),
        (&third, 201),
        (&third, 200),
        (&first, 409),
        (&issue(&signer, 2), 409),
        (&foreign, 422),
    ] {
        assert_eq!(server.upload(file).await.status, status);
    }
    server.upload(server.root.crl(1, START, &[&signer.certificate]).der()).await;
    assert_eq!(server.upload(&issue(&signer, 4)).await.status, 422);

    refresh::run(&replica.app).await.unwrap();
    let latest = replica.get("/vical").await;
    assert_eq!((&latest.body, latest.header("content-type")), (&third, "application/cbor"));
    let with = async |name, value: &str| {
        replica
            .send(Listener::Repository, request("GET", "/vical", None).insert_header((name, value)))
            .await
    };
    assert_eq!(with("if-none-match", latest.header("etag")).await.status, 304);
    assert_eq!(with("accept", "application/cwt").await.header("content-type"), "application/cwt");
    assert_eq!(with("accept-encoding", "gzip").await.header("content-encoding"), "gzip");
    assert_eq!(with("accept-encoding", "gzip;q=0").await.body, third);
    replica.upload(&issue(&server.root.issue(Profile::VicalSigner), 5)).await;
    assert_eq!(replica.get("/vical").await.header("content-type"), "application/cwt");

    server.wait(800 * 86_400);
    let after_the_signers_end = server.replica(str::to_owned).unwrap();
    assert_eq!(after_the_signers_end.get("/vical/1").await.body, first);
    assert_eq!(
        after_the_signers_end.get("/vical/issues").await.json()["issues"][1]["url"],
        "vical/3"
    );
    assert_eq!(
        [server.get("/vical/2").await.status, server.get("/rical").await.status],
        [404, 404]
    );
    server.sql("UPDATE published_files SET content = (SELECT content FROM published_files WHERE path = 'vical/3')");
    assert_eq!(server.get("/vical/1").await.status, 500);
}
