use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::Profile;

use super::fixture::{Fixture, request, save};
use crate::jobs::refresh;
use crate::routes::Listener;

super::on_both_databases!(
    only_a_genuine_newer_crl_is_served_and_by_every_replica,
    a_row_planted_in_the_database_is_not_served,
    a_linked_root_is_served_and_can_sign,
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
    server.upload(server.root.crl(3, START, &[]).der()).await;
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
}
