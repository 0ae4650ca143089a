//! Our wallet library, against our issuer behind a proxy that can change what either side sends.

use std::sync::{Arc, Mutex};

use actix_web::http::header::{HeaderName, HeaderValue};
use actix_web::web::{self, Bytes};
use actix_web::{App, HttpRequest, HttpResponse, HttpServer};
use mdoc_authority::testing::new_key;
use mdoc_client::openid4vci::{Attester, Attesting, Grant, Receiver};
use mdoc_client::{Error, ErrorCode, PublicKey, Reader, TrustStore};
use mdoc_core::MDL_DOCTYPE;
use mdoc_core::encoding::base64url;
use mdoc_crypto::jws::Jws;
use mdoc_crypto::testing::Party;
use mdoc_crypto::{Curve, Signer, tls};
use mdoc_kit::files;
use mdoc_service::throwaway::{self, Purpose};
use serde_json::{Value as Json, json};

use super::provider::Provider;
use super::wallet::{ID, Jwt, Wallet, document, form};
use crate::http::Listener;
use crate::tests::fixture::{Fixture, Reply, request};

#[actix_web::test]
async fn the_wallet_meets_a_demand_for_attestations_and_encryption() {
    let server = Fixture::on_sqlite();
    let provider = Provider::new(&server).await;
    let strict = "require_dpop = true\nrequire_encryption = true\nbatch_size = 3";
    let site = Site::new(
        provider.believed_by(&server, strict, "require_wallet = true\nrequire_keys = true").await,
    );
    let made = site.server.offer(json!({})).await;
    let link = made.answer["offer_uri"].as_str().unwrap();
    let unattested = site.receiver();
    let offer = unattested.open(link).await.unwrap();
    assert!(
        offer.documents()[0].needs_key_attestation && offer.tx_code().unwrap().length == Some(6)
    );
    assert_eq!(
        code_of(unattested.redeem(&offer, Some(&made.tx_code)).await),
        ErrorCode::Unsupported
    );

    let key = new_key(Curve::P256);
    let maker = Maker {
        wallet: provider.wallet_attestation(&server, &key),
        keys: provider.key_attestation(&server, &[]),
    };
    let receiver = site.receiver().attester(Arc::new(maker));
    let grant = receiver.redeem(&offer, Some(&made.tx_code)).await.unwrap();
    let mut stored: Grant = serde_json::from_value(json!(grant)).unwrap();
    server.wait(600);
    let keys = [(); 4].map(|()| new_key(Curve::P256));
    assert_eq!(receiver.fetch(&mut stored, MDL_DOCTYPE, &keys).await.unwrap().copies.len(), 3);

    // A challenge that is fetched. The nonce endpoint stands in for its endpoint.
    let (told, challenges) = std::sync::mpsc::channel();
    site.script(move |sent, reply| match sent.path.rsplit('/').next().unwrap() {
        "at" => reply.change_json(|metadata| {
            let issuer = metadata["issuer"].as_str().unwrap_or_default();
            metadata["challenge_endpoint"] = json!(format!("{issuer}/nonce"));
        }),
        "nonce" => reply.change_json(|answer| answer["attestation_challenge"] = json!("c")),
        "token" => told.send(sent.claim("oauth-client-attestation-pop", "challenge")).unwrap(),
        _ => {}
    });
    server.wait(600);
    receiver.fetch(&mut stored, MDL_DOCTYPE, &keys).await.unwrap();
    assert_eq!(challenges.try_recv().unwrap(), "c");

    // The other type of proof; and then an answer that someone has put in the clear.
    site.change_json("openid-credential-issuer", |metadata| {
        metadata["credential_configurations_supported"][MDL_DOCTYPE]["proof_types_supported"]
            .as_object_mut()
            .unwrap()
            .remove("jwt");
    });
    server.wait(600);
    receiver.fetch(&mut stored, MDL_DOCTYPE, &keys).await.unwrap();
    site.script(|sent, reply| {
        _ = sent.path.ends_with("/credential").then(|| reply.body = b"{}".into())
    });
    assert!(
        receiver
            .fetch(&mut stored, MDL_DOCTYPE, &keys)
            .await
            .unwrap_err()
            .to_string()
            .contains("should be encrypted")
    );

    let mut newer = json!(grant);
    newer["format"] = json!(2);
    assert!(
        serde_json::from_value::<Grant>(newer).err().unwrap().to_string().contains("newer release")
    );
}

#[actix_web::test]
async fn a_lost_batch_is_not_forgotten_when_the_next_try_is_turned_away() {
    let site = Site::new(Fixture::on_sqlite().for_wallets("").await);
    let receiver = site.receiver();
    let mut grant = site.grant(&receiver).await;
    let mut statuses = [504, 429].into_iter();
    site.script(move |sent, reply| {
        if sent.path.ends_with("/credential") && reply.status == 200 {
            reply.status = statuses.next().unwrap();
        }
    });
    let outcome = receiver.fetch(&mut grant, MDL_DOCTYPE, &[new_key(Curve::P256)]).await;
    assert_eq!(code_of(outcome), ErrorCode::OutcomeUnknown);
}

#[actix_web::test]
async fn the_wallet_follows_nonces_challenges_and_a_new_refresh_token() {
    let server = Fixture::on_sqlite();
    let provider = Provider::new(&server).await;
    let site = Site::new(provider.believed_by(&server, "", "").await);
    let key = new_key(Curve::P256);
    let maker = Maker {
        wallet: provider.wallet_attestation(&server, &key),
        keys: provider.key_attestation(&server, &[]),
    };
    let receiver = site.receiver().attester(Arc::new(maker));
    let mut grant = site.grant(&receiver).await;
    server.wait(600);

    let mut has_refused_nonce = false;
    site.script(move |sent, reply| {
        let (error, header) = match sent.path.rsplit('/').next().unwrap() {
            "token" if sent.claim("dpop", "nonce") != "of-server" => {
                ("use_dpop_nonce", ("dpop-nonce", "of-server"))
            }
            "token" if sent.claim("oauth-client-attestation-pop", "challenge") != "c" => {
                ("use_attestation_challenge", ("oauth-client-attestation-challenge", "c"))
            }
            "token" => {
                return reply.change_json(|tokens| tokens["refresh_token"] = json!("rotated"));
            }
            "credential" if sent.claim("dpop", "nonce") != "of-issuer" => {
                ("", ("dpop-nonce", "of-issuer"))
            }
            "credential" if !std::mem::replace(&mut has_refused_nonce, true) => {
                ("invalid_nonce", ("dpop-nonce", "of-issuer"))
            }
            _ => return,
        };
        // A resource server may say it in the header alone.
        reply.status = if error.is_empty() { 401 } else { 400 };
        reply.body =
            if error.is_empty() { Vec::new() } else { json!({"error": error}).to_string().into() };
        for (name, value) in [header, ("www-authenticate", "DPoP error=\"use_dpop_nonce\"")] {
            reply.headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
        }
    });
    receiver.fetch(&mut grant, MDL_DOCTYPE, &[new_key(Curve::P256)]).await.unwrap();
    assert_eq!(json!(grant)["refresh_token"], "rotated");

    // An issuer that never stops asking is given up on.
    site.script(|sent, reply| {
        if sent.path.ends_with("/credential") {
            (reply.status, reply.body) = (401, br#"{"error": "use_dpop_nonce"}"#.into());
        }
    });
    assert_eq!(
        code_of(receiver.fetch(&mut grant, MDL_DOCTYPE, &[new_key(Curve::P256)]).await),
        ErrorCode::Protocol
    );
}

#[actix_web::test]
async fn an_offer_is_believed_only_as_far_as_its_issuers_metadata_bears_it_out() {
    let server = Fixture::on_sqlite();
    let site = Site::new(server.for_wallets("").await);
    let good = site.server.offer(json!({})).await.offer;
    let refusal = async |receiver: Receiver, offer: &Json| {
        let link = format!("haip-vci://?{}", form(&[("credential_offer", &offer.to_string())]));
        receiver.open(&link).await.err().unwrap().to_string()
    };
    let id = good["credential_issuer"].as_str().unwrap();
    let cases = [
        ("credential_issuer", json!(format!("{id}/")), "names another party"),
        ("credential_issuer", json!(format!("{id}/other")), "has no metadata"),
        ("credential_issuer", json!(id.replace("https", "http")), "only by https"),
        ("credential_configuration_ids", json!(["other"]), "no mdoc that its issuer has"),
        (
            "grants",
            json!({"authorization_code": {"authorization_server": "https://other.example.com"}}),
            "not its issuer's",
        ),
    ];
    for (name, value, cause) in cases {
        let mut offer = good.clone();
        offer[name] = value;
        assert!(refusal(site.receiver(), &offer).await.contains(cause), "{cause}");
    }
    let guarded = Receiver::new(
        Reader::builder(TrustStore::default()).build().unwrap(),
        new_key(Curve::P256),
    );
    assert!(refusal(guarded, &good).await.contains("not a public address"));
    site.change_json("oauth-authorization-server", |metadata| {
        metadata["issuer"] = json!("https://other.example.com")
    });
    assert!(refusal(site.receiver(), &good).await.contains("names another party"));
}

#[actix_web::test]
async fn the_browsers_answer_must_be_to_this_sign_in_and_from_this_issuer() {
    let server = Fixture::on_sqlite();
    let site = Site::new(server.for_wallets("").await);
    site.change_json("oauth-authorization-server", |metadata| {
        metadata["authorization_endpoint"] = metadata["issuer"].clone();
        metadata["authorization_response_iss_parameter_supported"] = json!(true);
    });
    let mut offer = site.server.offer(json!({})).await.offer;
    offer["grants"] = json!({"authorization_code": {"issuer_state": "given"}});
    let receiver = site.receiver().client_id("app");
    let offer = receiver
        .open(&format!("x://?{}", form(&[("credential_offer", &offer.to_string())])))
        .await
        .unwrap();
    let sign_in = receiver.start_sign_in(&offer, "app://back").await.unwrap();
    let url = url::Url::parse(sign_in.url()).unwrap();
    let sent = |name: &str| url.query_pairs().find(|(its, _)| its == name).unwrap().1.into_owned();
    assert_eq!(
        ["scope", "issuer_state", "code_challenge_method"].map(sent),
        [MDL_DOCTYPE, "given", "S256"]
    );

    let state = sent("state");
    let cases = [
        (["other", offer.issuer()], "not to this sign-in"),
        ([&state, "https://other.example.com"], "another issuer"),
        ([&state, offer.issuer()], "unsupported_grant_type"),
    ];
    for ([state, iss], cause) in cases {
        let callback =
            format!("app://back?{}", form(&[("code", "c"), ("state", state), ("iss", iss)]));
        assert!(
            receiver
                .finish_sign_in(&sign_in, &callback)
                .await
                .err()
                .unwrap()
                .to_string()
                .contains(cause),
            "{cause}"
        );
    }
    assert!(
        receiver
            .finish_sign_in(&sign_in, &format!("app://back?code=c&state={state}"))
            .await
            .err()
            .unwrap()
            .to_string()
            .contains("or none")
    );
}

#[actix_web::test]
async fn only_verified_mdocs_for_the_wallets_own_keys_are_given_to_the_app() {
    let server = Fixture::on_sqlite();
    let plain = server.for_wallets("").await;
    let anothers = base64url(&Wallet::with_tokens(&plain).await.fetch(&plain).await.copies()[0]);
    let site = Site::new(plain);
    site.change_json("openid-credential-issuer", |metadata| {
        metadata["credential_request_encryption"] = Json::Null
    });
    let receiver = site.receiver();
    let mut grant = site.grant(&receiver).await;
    let keys = [(); 2].map(|()| new_key(Curve::P256));

    site.change_json("/credential", |answer| {
        answer["credentials"].as_array_mut().unwrap().reverse()
    });
    let batch = receiver.fetch(&mut grant, MDL_DOCTYPE, &keys).await.unwrap();
    assert!(batch.copies.iter().map(|copy| copy.key).eq([1, 0]));
    assert_eq!(document(&batch.copies[0].bytes).device_key().unwrap(), *keys[1].public_key());

    let mut refusal = async |receiver: &Receiver| {
        receiver.fetch(&mut grant, MDL_DOCTYPE, &keys).await.unwrap_err().to_string()
    };
    site.change_json("/credential", move |answer| {
        answer["credentials"][1]["credential"] = json!(anothers)
    });
    assert!(refusal(&receiver).await.contains("bound to another key"));
    site.change_json("/credential", |answer| {
        answer["credentials"][1] = answer["credentials"][0].clone()
    });
    assert!(refusal(&receiver).await.contains("to one twice"));
    site.change_json("/credential", |answer| answer["credentials"] = json!([]));
    assert!(refusal(&receiver).await.contains("gave no mdoc"));
    site.change_json("/credential", |answer| answer["transaction_id"] = json!("later"));
    assert!(refusal(&receiver).await.contains("deferred"));
    let (told, notices) = std::sync::mpsc::channel();
    site.script(move |sent, reply| {
        _ = sent.path.ends_with("/notification").then(|| told.send(reply.status))
    });
    assert!(refusal(&site.receiver_trusting(&Party::root("Other"))).await.contains("not trusted"));
    assert_eq!(notices.try_recv(), Ok(204));
    site.script(|_, reply| (reply.status, reply.body) = (400, Vec::new()));
    assert!(refusal(&receiver).await.ends_with("/at/nonce"));
}

#[actix_web::test]
async fn the_wallet_takes_what_it_can_of_an_offer_and_uses_identifiers_that_it_is_given() {
    let server = Fixture::on_sqlite();
    let site = Site::new(server.for_wallets("").await);
    site.script(|sent, reply| match sent.path.rsplit('/').nth(1).unwrap() {
        "openid-credential-issuer" => reply.change_json(|metadata| {
            let other = &mut metadata["credential_configurations_supported"]["org.micov.1"];
            other["proof_types_supported"]["jwt"]["key_attestations_required"] = json!({});
        }),
        _ if sent.path.ends_with("/token") => reply.change_json(|tokens| {
            tokens["authorization_details"] = json!([{
                "type": "openid_credential", "credential_configuration_id": MDL_DOCTYPE, "credential_identifiers": ["given"],
            }]);
        }),
        _ => {}
    });
    let mut offer = site.server.offer(json!({"tx_code": false})).await.offer;
    offer["credential_configuration_ids"] = json!(["org.micov.1", MDL_DOCTYPE]);
    let link = format!("x://?{}", form(&[("credential_offer", &offer.to_string())]));
    let receiver = site.receiver();
    let both = format!("{link}&credential_offer_uri=https://localhost/");
    assert_eq!(code_of(receiver.open(&both).await), ErrorCode::Malformed);

    let mut grant = receiver.redeem(&receiver.open(&link).await.unwrap(), None).await.unwrap();
    assert!(grant.documents().eq([(MDL_DOCTYPE, MDL_DOCTYPE)]));
    let refusal = receiver.fetch(&mut grant, MDL_DOCTYPE, &[new_key(Curve::P256)]).await;
    assert!(refusal.unwrap_err().to_string().contains("unknown_credential_identifier"));
}

#[actix_web::test]
async fn the_wallet_limits_a_link_its_documents_and_the_metadata() {
    let server = Fixture::on_sqlite();
    let site = Site::new(server.for_wallets("").await);
    let ids: Vec<String> = (0..17).map(|number| format!("copy-{number}")).collect();
    let mut offer = site.server.offer(json!({})).await.offer;
    offer["credential_configuration_ids"] = json!(ids);
    site.change_json("openid-credential-issuer", |metadata| {
        let all = &mut metadata["credential_configurations_supported"];
        (0..17).for_each(|number| all[format!("copy-{number}")] = all[MDL_DOCTYPE].clone());
    });
    let link = format!("x://?{}&", form(&[("credential_offer", &offer.to_string())]));
    let open = async |bytes: usize| {
        site.receiver().open(&(link.clone() + &"x".repeat(bytes - link.len()))).await
    };
    assert_eq!(open(64 << 10).await.unwrap().documents().len(), 16);
    assert!(open((64 << 10) + 1).await.err().unwrap().to_string().contains("at most 64 KiB"));

    site.script(|_, reply| reply.body.resize((4 << 20) + 1, b' '));
    let refusal = open(link.len()).await.err().unwrap().to_string();
    assert!(refusal.contains("4194304") || refusal.contains("4 MiB"), "{refusal}");
}

struct Site {
    server: Fixture,
    script: Arc<Mutex<Script>>,
    key: Arc<dyn Signer>,
}

type Script = Box<dyn FnMut(&Sent, &mut Reply) + Send>;

struct Sent {
    path: String,
    request: HttpRequest,
}

impl Site {
    /// It serves a replica of `server`, whose identifier is the proxy's own.
    fn new(server: Fixture) -> Self {
        let [root, chain, key] =
            ["web-root.pem", "web.pem", "web.key"].map(|name| server.folder.path().join(name));
        throwaway::create(Purpose::WebServer, &root, &chain, &key).unwrap();
        let identity = tls::web_certified_key(
            &files::read_certificates(&[chain]).unwrap(),
            &files::read(&key).unwrap(),
            None,
        )
        .unwrap();
        let settings = rustls::ServerConfig::builder_with_provider(tls::web_provider())
            .with_safe_default_protocol_versions()
            .unwrap();
        let settings = settings
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(rustls::sign::SingleCertAndKey::from(identity)));
        let socket = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let server = server
            .changed(ID, &format!("https://localhost:{}/at", socket.local_addr().unwrap().port()));

        let script: Arc<Mutex<Script>> = Arc::new(Mutex::new(Box::new(|_, _| ())));
        let shared = web::Data::new((server.clone(), Arc::clone(&script)));
        let proxy = HttpServer::new(move || {
            App::new().app_data(shared.clone()).default_service(web::to(pass_on))
        });
        actix_web::rt::spawn(
            proxy.workers(1).disable_signals().listen_rustls_0_23(socket, settings).unwrap().run(),
        );
        Self { server, script, key: new_key(Curve::P256) }
    }

    fn script(&self, script: impl FnMut(&Sent, &mut Reply) + Send + 'static) {
        *self.script.lock().unwrap() = Box::new(script);
    }

    fn change_json(&self, part_of_path: &'static str, change: impl Fn(&mut Json) + Send + 'static) {
        self.script(move |sent, reply| {
            if reply.status == 200 && sent.path.contains(part_of_path) {
                reply.change_json(&change);
            }
        });
    }

    fn receiver(&self) -> Receiver {
        self.receiver_trusting(&self.server.root)
    }

    fn receiver_trusting(&self, root: &Party) -> Receiver {
        let reader = Reader::builder(TrustStore::new([root.certificate.clone()]))
            .allow_loopback()
            .clock(self.server.clock.clone());
        let web_root =
            files::read_certificate(&self.server.folder.path().join("web-root.pem")).unwrap();
        Receiver::new(reader.site_roots(vec![web_root]).build().unwrap(), Arc::clone(&self.key))
    }

    async fn grant(&self, receiver: &Receiver) -> Grant {
        let made = self.server.offer(json!({"tx_code": false})).await;
        let offer = receiver.open(made.answer["offer_uri"].as_str().unwrap()).await.unwrap();
        receiver.redeem(&offer, None).await.unwrap()
    }
}

async fn pass_on(
    shared: web::Data<(Fixture, Arc<Mutex<Script>>)>,
    sent: HttpRequest,
    body: Bytes,
) -> HttpResponse {
    let (server, script) = &**shared;
    let start = request(sent.method().as_str(), sent.path(), None).set_payload(body);
    let mut reply = server
        .send(
            Listener::Openid4vci,
            sent.headers().iter().fold(start, |all, one| all.insert_header(one)),
        )
        .await;
    script.lock().unwrap()(&Sent { path: sent.path().into(), request: sent }, &mut reply);
    let mut response = HttpResponse::build(reply.status.try_into().unwrap());
    reply.headers.iter().for_each(|header| _ = response.append_header(header));
    response.body(reply.body)
}

impl Sent {
    fn claim(&self, header: &str, name: &str) -> Json {
        let jws =
            Jws::parse(self.request.headers().get(header).unwrap().to_str().unwrap()).unwrap();
        serde_json::from_slice::<Json>(jws.unverified_payload()).unwrap()[name].take()
    }
}

impl Reply {
    fn change_json(&mut self, change: impl FnOnce(&mut Json)) {
        let mut json = self.json();
        change(&mut json);
        self.body = json.to_string().into();
    }
}

/// It fills in a provider's attestations.
struct Maker {
    wallet: Jwt,
    keys: Jwt,
}

impl Attester for Maker {
    fn attest_wallet<'a>(&'a self, key: &'a PublicKey) -> Attesting<'a> {
        Box::pin(async { Ok(self.wallet.clone().with("cnf", json!({"jwk": key.to_jwk()})).sign()) })
    }

    fn attest_keys<'a>(&'a self, keys: &'a [PublicKey], nonce: Option<&'a str>) -> Attesting<'a> {
        let keys = json!(keys.iter().map(PublicKey::to_jwk).collect::<Vec<_>>());
        Box::pin(async move {
            Ok(self.keys.clone().with("attested_keys", keys).with("nonce", json!(nonce)).sign())
        })
    }
}

fn code_of<T>(outcome: Result<T, Error>) -> ErrorCode {
    outcome.err().unwrap().code()
}
