//! Wallet and key attestations, and their providers' status lists.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use mdoc_authority::Job;
use mdoc_authority::testing::new_key;
use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_credentials::device_proof::Call;
use mdoc_crypto::testing::{Party, day};
use mdoc_crypto::x509::Profile;
use mdoc_crypto::{Curve, Signer};
use mdoc_kit::Clock;
use mdoc_net::testing::answer;
use serde_json::{Value as Json, json};

use super::provider::{CLIENT, LOOPBACK, Provider, attested, by, possession};
use super::wallet::{Fault, Jwt, Wallet, document, jwk, proof, with_private_part};
use crate::http::Listener;
use crate::tests::device::{code_for, signed};
use crate::tests::fixture::Fixture;

mdoc_authority::on_both_databases!(
    each_check_of_a_wallet_attestation_refuses,
    each_check_of_its_proof_of_possession_refuses,
    a_refresh_token_is_bound_to_the_attested_key,
    each_check_of_a_key_attestation_refuses_in_both_forms,
    one_proof_yields_a_copy_for_each_attested_key,
    proofs_and_attestations_can_be_on_each_curve,
    what_the_metadata_demands_is_enforced,
    a_wallet_that_its_provider_revokes_is_revoked_with_its_copies,
    a_sweep_that_is_cut_short_is_made_again_and_finds_wallets_without_copies,
    a_list_may_be_old_and_grow_and_its_provider_may_hang,
    a_list_may_have_eight_mebibytes,
    a_list_that_cannot_be_believed_lets_nobody_in_and_revokes_nobody,
    only_a_verified_attestation_has_a_list_fetched_and_only_from_allowed_networks,
    copies_end_before_their_provider_stops_keeping_their_status,
    an_enrolment_can_be_made_to_need_a_key_attestation,
);

/// A [`Fault`] that outlives the function which made it.
type OwnedFault = (&'static str, Box<dyn Fn(Jwt) -> String>);

/// What can be wrong with anything that a provider signs. It gives the replica to send them to.
async fn with_signers_faults(
    server: &Fixture,
    provider: &Provider,
    settings: &str,
) -> (Fixture, Vec<OwnedFault>) {
    let stranger = Party::root("Provider").issue(Profile::JwsSigner);
    let revoked = provider.root.issue(Profile::JwsSigner);
    let early =
        provider.root.issue_with(Profile::JwsSigner, Curve::P256, |it| it.not_before = day(1));
    let root = provider.root.clone();
    std::fs::write(
        server.folder.path().join("provider.crl"),
        root.crl(1, day(0), &[&revoked.certificate]).der(),
    )
    .unwrap();
    let past = json!({"status": provider.entry(0), "exp": server.clock.now().as_second()});
    let faults: Vec<OwnedFault> = vec![
        ("typ must be", Box::new(|it| it.with_header("typ", json!("JWT")).sign())),
        ("alg is not in the metadata", Box::new(|it| it.claiming_algorithm("HS256"))),
        ("signature", Box::new(Jwt::signed_by_a_stranger)),
        ("x5c", Box::new(|it| it.with_header("x5c", Json::Null).sign())),
        ("signer is not trusted", Box::new(move |it| by(it, &stranger).sign())),
        ("signer is not trusted", Box::new(move |it| by(it, &revoked).sign())),
        ("signer is not trusted", Box::new(move |it| by(it, &early).sign())),
        ("self-signed", Box::new(move |it| by(it, &root).sign())),
        ("has expired", Box::new(|it| it.shifted("exp", 0).sign())),
        ("iat is in the future", Box::new(|it| it.shifted("iat", 61).sign())),
        ("nbf is in the future", Box::new(|it| it.shifted("nbf", 61).sign())),
        ("cannot be checked", Box::new(|it| it.with("status", json!({"other_list": {}})).sign())),
        (
            "no longer kept",
            Box::new(move |it| {
                it.with("client_status", past.clone())
                    .with("key_storage_status", past.clone())
                    .sign()
            }),
        ),
    ];
    (
        provider
            .believed_by(server, "batch_size = 3", &format!("crls = ['provider.crl']\n{settings}"))
            .await,
        faults,
    )
}

async fn each_check_of_a_wallet_attestation_refuses(server: Fixture) {
    let provider = Provider::new(&server).await;
    provider.lists.serve(provider.list(&server, [0, 1, 2, 0]).sign());
    let (server, of_signer) = with_signers_faults(&server, &provider, "").await;
    let offer = server.offer(json!({})).await;
    let key = new_key(Curve::P256);
    let long = json!({"status_list": {"uri": format!("{}?{}", provider.list_uri(), "x".repeat(500)), "idx": 0}});
    let own: [Fault; 9] = [
        ("at most 500 bytes", &|it| it.with("status", long.clone()).sign()),
        ("has no sub", &|it| it.with("sub", json!("")).sign()),
        ("has no exp", &|it| it.with("exp", Json::Null).sign()),
        ("has no sub", &|it| it.with("sub", Json::Null).sign()),
        ("its cnf", &|it| it.with("cnf", Json::Null).sign()),
        ("private", &|it| it.with("cnf", json!({"jwk": with_private_part(jwk(&key))})).sign()),
        ("revoked or suspended", &|it| it.with("status", provider.entry(1)).sign()),
        ("revoked or suspended", &|it| {
            it.with("client_status", json!({"status": provider.entry(2)})).sign()
        }),
        ("revoked or suspended", &|it| it.with("status", provider.entry(4)).sign()),
    ];
    for (cause, spoil) in of_signer.iter().map(|(cause, spoil)| (*cause, &**spoil as _)).chain(own)
    {
        let headers = attested(
            spoil(provider.wallet_attestation(&server, &key)),
            possession(&server, &key).sign(),
        );
        server.post("token", &headers, offer.form()).await.assert_refused(
            400,
            "invalid_client",
            cause,
        );
    }
    let good = attested(
        provider.wallet_attestation(&server, &key).sign(),
        possession(&server, &key).sign(),
    );
    server.post("token", &good, offer.form() + "&client_id=other").await.assert_refused(
        400,
        "invalid_client",
        "not the attestation's sub",
    );
    for headers in [&good[..1], &good[1..], &[good.clone(), good.clone()].concat()] {
        server.post("token", headers, offer.form()).await.assert_refused(
            400,
            "invalid_client",
            "are needed",
        );
    }
    server.post("token", &good, format!("{}&client_id={CLIENT}", offer.form())).await.granted();
    assert_eq!(server.listed("devices").await[0]["name"], "Fictional Wallet");
}

async fn each_check_of_its_proof_of_possession_refuses(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "").await;
    let offer = server.offer(json!({})).await;
    let key = new_key(Curve::P256);
    let faults: [Fault; 10] = [
        ("typ must be", &|it| it.with_header("typ", json!("dpop+jwt")).sign()),
        ("alg is not in the metadata", &|it| it.claiming_algorithm("none")),
        ("signature", &Jwt::signed_by_a_stranger),
        ("aud must be", &|it| it.with("aud", json!("https://other.example.com")).sign()),
        ("iss is not the client_id", &|it| it.with("iss", json!("other")).sign()),
        ("has no iat", &|it| it.with("iat", Json::Null).sign()),
        ("iat is in the future", &|it| it.shifted("iat", 61).sign()),
        ("iat is too long ago", &|it| it.shifted("iat", -300).sign()),
        ("has expired", &|it| it.shifted("exp", 0).sign()),
        ("needs a jti", &|it| it.with("jti", Json::Null).sign()),
    ];
    let attestation = provider.wallet_attestation(&server, &key).sign();
    for (cause, spoil) in faults {
        let headers = attested(attestation.clone(), spoil(possession(&server, &key)));
        let reply = server.post("token", &headers, offer.form()).await;
        reply.assert_refused(400, "invalid_client", cause);
        assert!(reply.text().contains("proof of possession"));
    }
    let good = attested(
        attestation,
        possession(&server, &key).with("iss", json!(CLIENT)).shifted("exp", 60).sign(),
    );
    server.post("token", &good, offer.form()).await.granted();
    let other = server.replica(str::to_owned).unwrap();
    other.post("token", &good, server.offer(json!({})).await.form()).await.assert_refused(
        400,
        "invalid_client",
        "used before",
    );
}

async fn a_refresh_token_is_bound_to_the_attested_key(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "").await;
    let wallet = provider.wallet_with_tokens(&server).await;
    let another_installation = provider.headers(&server, &Wallet::new(), "token");
    server.post("token", &another_installation, wallet.refresh_form()).await.assert_refused(
        400,
        "invalid_grant",
        "another key",
    );
    wallet.ask_for_tokens(&server, wallet.refresh_form()).await.assert_refused(
        400,
        "invalid_grant",
        "another key",
    );

    let mut with_new_dpop_key = provider.headers(&server, &wallet, "token");
    with_new_dpop_key[2].1 = Wallet::new().dpop(&server, "token").sign();
    server.post("token", &with_new_dpop_key, wallet.refresh_form()).await.granted();
}

/// A `jwt` proof that is signed by `key`, and names none.
async fn carrying(server: &Fixture, key: &Arc<dyn Signer>, attestation: String) -> Jwt {
    Jwt { key: key.clone(), ..proof(server).await }
        .with_header("jwk", Json::Null)
        .with_header("key_attestation", json!(attestation))
}

async fn each_check_of_a_key_attestation_refuses_in_both_forms(server: Fixture) {
    let provider = Provider::new(&server).await;
    provider.lists.serve(provider.list(&server, [0, 0, 1, 2]).sign());
    let levels = "require_keys = true\nkey_storage = ['iso_18045_high', 'own']\nuser_authentication = ['iso_18045_moderate']";
    let (server, of_signer) = with_signers_faults(&server, &provider, levels).await;
    let wallet = Wallet::with_tokens(&server).await;
    let keys = [new_key(Curve::P256)];
    let good = provider.key_attestation(&server, &keys).with("nonce", json!(server.nonce().await));
    let in_jwt = async |attestation| {
        wallet
            .send_proofs(
                &server,
                json!({"jwt": [carrying(&server, &keys[0], attestation).await.sign()]}),
            )
            .await
    };
    let alone = async |attestation: String| {
        wallet.send_proofs(&server, json!({"attestation": [attestation]})).await
    };

    let own: [Fault; 9] = [
        ("has no iat", &|it| it.with("iat", Json::Null).sign()),
        ("1 to 100 keys", &|it| it.with("attested_keys", json!([])).sign()),
        ("1 to 100 keys", &|it| it.with("attested_keys", json!(vec![jwk(&keys[0]); 101])).sign()),
        ("private", &|it| {
            it.with("attested_keys", json!([with_private_part(jwk(&keys[0]))])).sign()
        }),
        ("key_storage must be iso_18045_high or own", &|it| {
            it.with("key_storage", json!(["iso_18045_basic"])).sign()
        }),
        ("key_storage must be", &|it| it.with("key_storage", Json::Null).sign()),
        ("user_authentication must be", &|it| {
            it.with("user_authentication", json!(["iso_18045_basic"])).sign()
        }),
        ("revoked or suspended", &|it| it.with("status", provider.entry(2)).sign()),
        ("revoked or suspended", &|it| {
            it.with("key_storage_status", json!({"status": provider.entry(3)})).sign()
        }),
    ];
    for (cause, spoil) in of_signer.iter().map(|(cause, spoil)| (*cause, &**spoil as _)).chain(own)
    {
        in_jwt(spoil(good.clone())).await.assert_refused(400, "invalid_proof", cause);
        alone(spoil(good.clone())).await.assert_refused(400, "invalid_proof", cause);
    }
    let with = |name, value| good.clone().with(name, value).sign();
    in_jwt(with("nonce", json!("old"))).await.assert_refused(400, "invalid_nonce", "");
    alone(with("nonce", json!("old"))).await.assert_refused(400, "invalid_nonce", "");
    in_jwt(with("exp", Json::Null)).await.assert_refused(400, "invalid_proof", "has no exp");
    alone(with("nonce", Json::Null)).await.assert_refused(400, "invalid_proof", "has no nonce");
    let unattested =
        proof(&server).await.with_header("key_attestation", json!(good.clone().sign())).sign();
    wallet.send_proofs(&server, json!({"jwt": [unattested]})).await.assert_refused(
        400,
        "invalid_proof",
        "not signed by an attested key",
    );
    let four = [(); 4].map(|()| jwk(&new_key(Curve::P256)));
    alone(with("attested_keys", json!(four))).await.assert_refused(
        400,
        "invalid_credential_request",
        "at most 3",
    );
    alone(with("attested_keys", json!([jwk(&new_key(Curve::Secp256k1))]))).await.assert_refused(
        400,
        "invalid_proof",
        "no device key of this kind",
    );
    assert_eq!(server.listed("copies").await.len(), 0);

    in_jwt(with("nonce", Json::Null)).await.granted();
    alone(with("exp", Json::Null)).await.granted();
}

async fn one_proof_yields_a_copy_for_each_attested_key(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "").await;
    let wallet = Wallet::with_tokens(&server).await;
    let keys = [(); 3].map(|()| new_key(Curve::P256));
    let attestation =
        provider.key_attestation(&server, &keys).with("nonce", json!(server.nonce().await));
    let by_key = async |position: usize| {
        carrying(&server, &keys[position], attestation.clone().sign()).await
    };
    let of_draft_15 = attestation.clone().with_header("typ", json!("keyattestation+jwt")).sign();
    let forms = [
        json!({"jwt": [by_key(0).await.sign()]}),
        json!({"jwt": [by_key(1).await.with_header("kid", json!("1")).sign()]}),
        json!({"jwt": [by_key(2).await.with_header("jwk", jwk(&keys[2])).sign(), by_key(0).await.sign()]}),
        json!({"attestation": [of_draft_15]}),
    ];
    for proofs in forms {
        let copies = wallet.send_proofs(&server, proofs).await.copies();
        assert!(
            copies
                .iter()
                .map(|copy| document(copy).device_key().unwrap())
                .eq(keys.iter().map(|key| key.public_key().clone()))
        );
    }
    assert_eq!(provider.lists.requests().len(), 1);
}

async fn proofs_and_attestations_can_be_on_each_curve(server: Fixture) {
    let mut provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "require_wallet = true").await;
    for curve in [Curve::P256, Curve::P384, Curve::P521] {
        provider.signer = provider.root.issue_with(Profile::JwsSigner, curve, |_| {});
        let wallet = provider.wallet_with_tokens(&server).await;
        let keys = [new_key(curve)];
        let attested = carrying(&server, &keys[0], provider.key_attestation(&server, &keys).sign());
        let by_certificate =
            by(proof(&server).await.with_header("jwk", Json::Null), &provider.signer);
        let proofs = json!({"jwt": [attested.await.sign(), by_certificate.sign()]});
        let copies = wallet.send_proofs(&server, proofs).await.copies();
        let bound = copies.iter().map(|copy| document(copy).device_key().unwrap());
        assert!(bound.eq(
            [keys[0].public_key(), provider.signer.certificate.public_key()].map(Clone::clone)
        ));
    }
}

async fn what_the_metadata_demands_is_enforced(server: Fixture) {
    let provider = Provider::new(&server).await;
    let demands = format!(
        "require_wallet = true\nrequire_keys = true\n[attestation.levels.'{MDL_DOCTYPE}']\nkey_storage = ['own']"
    );
    let server = provider.believed_by(&server, "", &demands).await;
    let of_server = server.visit("/.well-known/oauth-authorization-server/at", &[]).await.json();
    assert_eq!(
        of_server["token_endpoint_auth_methods_supported"],
        json!(["attest_jwt_client_auth"])
    );
    assert_eq!(of_server["pre-authorized_grant_anonymous_access_supported"], false);
    assert_eq!(of_server["client_attestation_pop_signing_alg_values_supported"][0], "ES256");
    let metadata = server.visit("/.well-known/openid-credential-issuer/at", &[]).await.json();
    for kind in ["jwt", "attestation"] {
        let demand = |id: &str| {
            metadata["credential_configurations_supported"][id]["proof_types_supported"][kind]["key_attestations_required"].clone()
        };
        assert_eq!(
            [demand(MDL_DOCTYPE), demand("org.micov.1")],
            [json!({"key_storage": ["own"]}), json!({})]
        );
    }

    let offer = server.offer(json!({})).await;
    Wallet::new().ask_for_tokens(&server, offer.form()).await.assert_refused(
        400,
        "invalid_client",
        "are needed",
    );
    let wallet = provider.wallet_with_tokens(&server).await;
    wallet.fetch(&server).await.assert_refused(400, "invalid_proof", "needs a key attestation");
    let keys = [new_key(Curve::P256)];
    let attestation = provider.key_attestation(&server, &keys);
    let usual = carrying(&server, &keys[0], attestation.clone().sign()).await.sign();
    wallet.send_proofs(&server, json!({"jwt": [usual]})).await.assert_refused(
        400,
        "invalid_proof",
        "key_storage must be own",
    );
    let strong =
        carrying(&server, &keys[0], attestation.with("key_storage", json!(["x", "own"])).sign())
            .await
            .sign();
    let with_a_plain_one = json!({"jwt": [strong, proof(&server).await.sign()]});
    wallet.send_proofs(&server, with_a_plain_one).await.assert_refused(
        400,
        "invalid_proof",
        "needs a key attestation",
    );
    wallet.send_proofs(&server, json!({"jwt": [strong]})).await.granted();
}

/// One wallet whose own entry is 0, and one whose key's is 1, each with a copy.
async fn two_wallets(server: &Fixture, provider: &Provider) -> [(Wallet, Vec<u8>); 2] {
    let attested = provider.wallet_with_tokens(server).await;
    let first = attested.fetch(server).await.copies().remove(0);
    let plain = Wallet::with_tokens(server).await;
    let keys = [new_key(Curve::P256)];
    let proof =
        carrying(server, &keys[0], provider.key_attestation(server, &keys).sign()).await.sign();
    let second = plain.send_proofs(server, json!({"jwt": [proof]})).await.copies().remove(0);
    [(attested, first), (plain, second)]
}

async fn a_wallet_that_its_provider_revokes_is_revoked_with_its_copies(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "recheck_minutes = 1").await;
    let [(attested, first), (mut plain, second)] = two_wallets(&server, &provider).await;
    let other = server.replica(str::to_owned).unwrap();
    let publish = async |statuses| {
        server.wait(60);
        provider.lists.serve(provider.list(&server, statuses).sign());
        other.run(Job::RevokeForProviders).await;
        [server.verdict(&first).await.is_ok(), server.verdict(&second).await.is_ok()]
    };
    assert_eq!(publish([2, 2, 1, 1]).await, [true, true]);
    attested.fetch(&server).await.assert_refused(
        400,
        "credential_request_denied",
        "revoked or suspended",
    );
    assert_eq!(publish([1, 0, 0, 0]).await, [false, true]);
    plain.refresh(&server).await.granted();
    assert_eq!(publish([0, 1, 0, 0]).await, [false, false]);
    plain.refresh(&server).await.assert_refused(400, "invalid_grant", "revoked");
    assert_eq!(
        (server.verdict(&second).await, server.listed("devices").await.len()),
        (Err(ErrorCode::Revoked), 0)
    );
    assert_eq!(
        server
            .admin("GET", "/v1/audit?holder=alice", "")
            .await
            .text()
            .matches("wallet provider")
            .count(),
        2
    );

    // One replica has the turn.
    let fetched = provider.lists.requests().len();
    server.run(Job::RevokeForProviders).await;
    assert_eq!(provider.lists.requests().len(), fetched);
}

/// Runs `work` until it has asked for the list, and gives it back unfinished.
async fn until_it_fetches<F: Future>(provider: &Provider, work: F) -> Pin<Box<F>> {
    let (asked, mut has_asked) = tokio::sync::mpsc::unbounded_channel();
    provider.lists.script(move |_| {
        asked.send(()).unwrap();
        answer(500, &[], "")
    });
    let mut work = Box::pin(work);
    tokio::select! {
        biased;
        _ = has_asked.recv() => work,
        _ = &mut work => panic!("it did not fetch the list"),
    }
}

async fn a_sweep_that_is_cut_short_is_made_again_and_finds_wallets_without_copies(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "recheck_minutes = 1440").await;
    provider.wallet_with_tokens(&server).await;
    server.wait(60);
    drop(until_it_fetches(&provider, server.run(Job::RevokeForProviders)).await);
    provider.lists.serve(provider.list(&server, [1; 4]).sign());
    server.wait(600);
    server.run(Job::RevokeForProviders).await;
    assert_eq!(server.listed("devices").await.len(), 0);
}

async fn a_list_may_be_old_and_grow_and_its_provider_may_hang(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "").await;
    let old = provider.list(&server, [0; 4]).with("exp", Json::Null).shifted("iat", -7200);
    // Two bytes of zeros, which are 16 entries.
    let grown = old.clone().with("status_list", json!({"bits": 1, "lst": "eJxjYAAAAAIAAQ"}));
    provider.lists.serve(old.sign());
    let wallet = provider.wallet_with_tokens(&server).await;

    provider.lists.serve(grown.sign());
    server.wait(10);
    let newcomer = Wallet::new();
    let attestation = provider
        .wallet_attestation(&server, &newcomer.key)
        .with("client_status", Json::Null)
        .with("status", provider.entry(15));
    let headers = attested(attestation.sign(), possession(&server, &newcomer.key).sign());
    server.post("token", &headers, server.offer(json!({})).await.form()).await.granted();

    server.wait(60);
    let _waiting = until_it_fetches(&provider, server.run(Job::RevokeForProviders)).await;
    let fetching = tokio::time::timeout(Duration::from_secs(60), wallet.fetch(&server));
    fetching.await.unwrap().granted();
}

async fn a_list_may_have_eight_mebibytes(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "").await;
    let offer = server.offer(json!({})).await;
    let redeem_with_list_of = async |bytes: usize| {
        let list = provider.list(&server, [0; 4]).sign();
        let padding = " ".repeat(bytes - list.len());
        provider.lists.serve(list + &padding);
        let headers = provider.headers(&server, &Wallet::new(), "token");
        server.post("token", &headers, offer.form()).await
    };
    let reply = redeem_with_list_of((8 << 20) + 1).await;
    reply.assert_refused(503, "temporarily_unavailable", "status list");
    let findings = server.health.judgement().await.findings;
    assert!(
        findings.iter().any(|it| it.message.contains("limit of 8388608 bytes")),
        "{findings:#?}"
    );
    server.wait(60);
    redeem_with_list_of(8 << 20).await.granted();
}

async fn a_list_that_cannot_be_believed_lets_nobody_in_and_revokes_nobody(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "recheck_minutes = 1").await;
    let [(_, copy), _] = two_wallets(&server, &provider).await;
    let offer = server.offer(json!({"ttl_seconds": 86_400})).await;
    let redeem = async |replica: &Fixture| {
        replica
            .post("token", &provider.headers(&server, &Wallet::new(), "token"), offer.form())
            .await
    };
    let stranger = Party::root("Provider").issue(Profile::JwsSigner);
    let faults: [Fault; 6] = [
        ("signature", &Jwt::signed_by_a_stranger),
        ("not trusted", &|it| by(it, &stranger).sign()),
        ("other.example.com", &|it| it.with("sub", json!("https://other.example.com/list")).sign()),
        ("valid only from", &|it| it.shifted("exp", 0).sign()),
        ("valid only from", &|it| it.shifted("iat", 61).sign()),
        ("", &|_| "not a list".into()),
    ];
    for (cause, spoil) in faults {
        server.wait(60);
        provider.lists.serve(spoil(provider.list(&server, [1; 4])));
        let fresh = server.replica(str::to_owned).unwrap();
        redeem(&fresh).await.assert_refused(503, "temporarily_unavailable", "status list");
        fresh.run(Job::RevokeForProviders).await;
        // A replica that has not tried it knows too.
        let findings = server.health.judgement().await.findings;
        assert!(
            findings
                .iter()
                .any(|it| it.code == "provider-list-failing" && it.message.contains(cause)),
            "{cause}: {findings:#?}"
        );
    }
    server.verdict(&copy).await.unwrap();

    // The list that a replica holds serves until it ends, and an older one does not take its place.
    let old = provider.list(&server, [0; 4]).sign();
    server.wait(60);
    provider.lists.serve(provider.list(&server, [2; 4]).sign());
    server.run(Job::RevokeForProviders).await;
    assert!(!server.findings().await.contains(&"provider-list-failing"));
    provider.lists.serve(old);
    server.wait(60);
    redeem(&server).await.assert_refused(400, "invalid_client", "revoked or suspended");
    provider.lists.script(|_| answer(500, &[], ""));
    server.wait(7140);
    redeem(&server).await.assert_refused(503, "temporarily_unavailable", "status list");
    server.wait(10);
    provider.lists.serve(provider.list(&server, [0; 4]).sign());
    redeem(&server).await.granted();
}

async fn only_a_verified_attestation_has_a_list_fetched_and_only_from_allowed_networks(
    server: Fixture,
) {
    let provider = Provider::new(&server).await;
    let unbelieving = server.for_wallets("").await;
    let server = provider.believed_by(&server, "", "").await;
    let stranger = Provider::new(&server).await;
    let offer = server.offer(json!({})).await;
    let wallet = Wallet::new();
    server
        .post("token", &stranger.headers(&server, &wallet, "token"), offer.form())
        .await
        .assert_refused(400, "invalid_client", "not trusted");
    let guarded = server.changed(LOOPBACK, "");
    guarded
        .post("token", &provider.headers(&server, &wallet, "token"), offer.form())
        .await
        .assert_refused(503, "temporarily_unavailable", "");

    // An issuer that believes no provider passes attestations over.
    unbelieving
        .post("token", &stranger.headers(&server, &wallet, "token"), offer.form())
        .await
        .granted();
    assert_eq!(server.listed("devices").await[0]["name"], Json::Null);
    assert_eq!((stranger.lists.connections(), provider.lists.connections()), (0, 0));
}

async fn copies_end_before_their_provider_stops_keeping_their_status(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider.believed_by(&server, "", "").await;
    let wallet = Wallet::with_tokens(&server).await;
    let kept = json!({"status": provider.entry(2), "exp": day(3).as_second() + 12_345});
    let attestation =
        provider.key_attestation(&server, &[new_key(Curve::P256)]).with("key_storage_status", kept);
    let proofs =
        json!({"attestation": [attestation.with("nonce", json!(server.nonce().await)).sign()]});
    assert_eq!(
        document(&wallet.send_proofs(&server, proofs).await.copies()[0]).valid_until(),
        day(3)
    );
}

async fn an_enrolment_can_be_made_to_need_a_key_attestation(server: Fixture) {
    let provider = Provider::new(&server).await;
    let server = provider
        .believed_by(&server, "", "require_at_enrolment = true\nkey_storage = ['iso_18045_high']")
        .await;
    let code = code_for(&server, "alice").await;
    let keys = [new_key(Curve::P256)];
    let enrol = async |attestation: Option<Jwt>| {
        let body = json!({"code": code, "key_attestation": attestation.map(Jwt::sign)}).to_string();
        let proof = Call::new("POST", "/holder/v1/enroll", body.as_bytes())
            .sign(&keys[0], None, server.clock.now())
            .unwrap();
        server.send(Listener::Issuer, signed("POST", "enroll", &body, &proof)).await
    };
    let good = provider.key_attestation(&server, &keys);
    let cases = [
        (None, "enrols only a key"),
        (Some(provider.key_attestation(&server, &[new_key(Curve::P256)])), "enrols only a key"),
        (Some(Provider::new(&server).await.key_attestation(&server, &keys)), "not trusted"),
        (Some(good.clone().with("key_storage", Json::Null)), "key_storage must be"),
        (Some(good.clone().with("status", provider.entry(9))), "revoked or suspended"),
    ];
    for (attestation, cause) in cases {
        let reply = enrol(attestation).await;
        assert!(reply.status == 403 && reply.text().contains(cause), "{cause}: {}", reply.text());
    }
    assert_eq!(enrol(Some(good)).await.status, 201);

    server.wait(3600);
    provider.lists.serve(provider.list(&server, [0, 1, 0, 0]).sign());
    server.run(Job::RevokeForProviders).await;
    assert_eq!(server.listed("devices").await.len(), 0);
}
