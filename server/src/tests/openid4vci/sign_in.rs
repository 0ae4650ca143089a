//! The authorisation code flow, against a scripted OpenID provider.

use std::collections::BTreeMap;
use std::sync::Arc;

use mdoc_authority::Job;
use mdoc_authority::health::{Capability, State};
use mdoc_authority::testing::new_key;
use mdoc_core::testing::licence;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_credentials::openid4vci::{digest, thumbprint};
use mdoc_crypto::{Curve, Signer};
use mdoc_kit::Clock;
use mdoc_net::testing::{MockServer, answer};
use serde_json::{Value as Json, json};

use super::provider::{CLIENT, Provider};
use super::wallet::{Fault, ID, Jwt, Wallet, form, jwk};
use crate::tests::fixture::{DOCUMENT, Fixture, Reply};

mdoc_authority::on_both_databases!(
    a_holder_signs_in_sees_the_document_and_agrees_with_another_replica_at_each_step,
    each_check_of_a_pushed_request_refuses,
    a_pushed_request_may_be_sealed_into_3400_bytes,
    a_code_is_only_for_the_wallet_that_pushed_the_request,
    an_attested_wallet_needs_no_registration,
    each_check_of_the_providers_answer_refuses,
    only_a_verified_claim_that_fits_one_holder_names_them,
    a_request_is_spent_by_the_holders_answer_and_only_in_their_browser,
    agreeing_twice_gives_one_code,
    a_colour_that_is_given_alone_gets_one_that_can_be_read_with_it,
    a_wallet_whose_client_is_no_longer_listed_cannot_refresh,
    the_server_starts_while_the_provider_is_away_and_health_says_so,
    an_answer_of_the_provider_may_have_one_mebibyte,
);

struct Site {
    server: Fixture,
    provider: MockServer,
    key: Arc<dyn Signer>,
}

/// A browser that has been sent to the provider.
struct Journey {
    cookie: String,
    asked: BTreeMap<String, String>,
}

impl Site {
    async fn new(server: &Fixture, settings: &str) -> Self {
        let provider = MockServer::plain().await;
        std::fs::write(server.folder.path().join("client.secret"), "s3cret\n").unwrap();
        let server =
            server.for_wallets(&format!("{REGISTERED}{}{settings}", sign_in_at(&provider))).await;
        let site = Self { server, provider, key: new_key(Curve::P256) };
        site.script(String::new(), json!({"sub": "someone"}));
        site
    }

    /// A new one for each step.
    fn replica(&self) -> Fixture {
        self.server.replica(str::to_owned).unwrap()
    }

    fn script(&self, id_token: String, user_info: Json) {
        let url = self.provider.url.clone();
        let keys = json!({"keys": [jwk(&self.key)]});
        self.provider.script(move |request| {
            let body = match request.uri().path() {
                "/jwks" => keys.clone(),
                "/token" => json!({"access_token": "at", "token_type": "Bearer", "id_token": id_token}),
                "/me" => user_info.clone(),
                _ => json!({
                    "issuer": url, "authorization_endpoint": format!("{url}/auth"), "token_endpoint": format!("{url}/token"),
                    "jwks_uri": format!("{url}/jwks"), "userinfo_endpoint": format!("{url}/me"), "response_types_supported": ["code"],
                    "subject_types_supported": ["public"], "id_token_signing_alg_values_supported": ["ES256"],
                }),
            };
            answer(200, &[("content-type", "application/json")], body.to_string())
        });
    }

    async fn authorize(&self, pushed: &Json, client_id: &str) -> Reply {
        let query = form(&[
            ("client_id", client_id),
            ("request_uri", pushed["request_uri"].as_str().unwrap()),
        ]);
        self.server.visit(&format!("/at/authorize?{query}"), &[]).await
    }

    async fn start(&self) -> Journey {
        let pushed = self.server.post("par", &[], pushing(&[])).await.granted();
        Journey::from(self.authorize(&pushed, "app").await)
    }

    fn id_token(&self, journey: &Journey) -> Jwt {
        let now = self.server.clock.now().as_second();
        let claims = json!({
            "iss": self.provider.url, "aud": "authority", "sub": "someone", "iat": now, "exp": now + 60,
            "nonce": journey.asked["nonce"], "licence": "test 0001", "licence_verified": true,
        });
        Jwt { key: self.key.clone(), header: json!({}), claims }
    }

    async fn come_back(
        &self,
        server: &Fixture,
        journey: &Journey,
        id_token: String,
        user_info: Json,
    ) -> Reply {
        self.script(id_token, user_info);
        let query = form(&[("code", "c"), ("state", &journey.asked["state"])]);
        server
            .visit(&format!("/at/sign-in/callback?{query}"), &[("cookie", journey.cookie.clone())])
            .await
    }

    /// Gives the cookie, and the page that asks.
    async fn sign_in(&self, journey: &Journey) -> (String, Reply) {
        let back = self
            .come_back(&self.replica(), journey, self.id_token(journey).sign(), Json::Null)
            .await;
        assert_eq!(
            (back.status, back.header("location")),
            (303, &*format!("{ID}/consent")),
            "{}",
            back.text()
        );
        let cookie = cookie_of(&back);
        (cookie.clone(), self.replica().visit("/at/consent", &[("cookie", cookie)]).await)
    }

    async fn decide(&self, (cookie, page): &(String, Reply), answer: &str) -> Reply {
        let text = page.text();
        let token =
            text.split("name=\"token\" value=\"").nth(1).unwrap().split('"').next().unwrap();
        self.replica()
            .post(
                "consent",
                &[("cookie", cookie.clone())],
                form(&[("token", token), ("answer", answer)]),
            )
            .await
    }

    async fn code_for(&self, pushed: &Json, client_id: &str) -> String {
        let journey = Journey::from(self.authorize(pushed, client_id).await);
        query_of(&self.decide(&self.sign_in(&journey).await, "agree").await)["code"].clone()
    }
}

impl From<Reply> for Journey {
    fn from(reply: Reply) -> Self {
        Self { asked: query_of(&reply), cookie: cookie_of(&reply) }
    }
}

fn sign_in_at(provider: &MockServer) -> String {
    format!(
        "[openid4vci.sign_in]\nissuer = '{}'\nclient_id = 'authority'\nclient_secret_file = 'client.secret'\n\
         scopes = ['licence']\nclaim = 'licence'\nclaim_is = 'document-number'\n",
        provider.url
    )
}

fn query_of(redirect: &Reply) -> BTreeMap<String, String> {
    assert_eq!(redirect.status, 303, "{}", redirect.text());
    url::Url::parse(redirect.header("location")).unwrap().query_pairs().into_owned().collect()
}

fn cookie_of(reply: &Reply) -> String {
    let (cookie, attributes) = reply.header("set-cookie").split_once(';').unwrap();
    assert!(attributes.contains("Secure; HttpOnly; SameSite=Lax") && cookie.len() <= 4096);
    cookie.into()
}

/// An empty value leaves a parameter out.
fn with_changes(usual: &[(&str, &str)], changes: &[(&str, &str)]) -> String {
    let all: BTreeMap<&str, &str> = usual.iter().chain(changes).copied().collect();
    form(&Vec::from_iter(all))
}

fn pushing(changes: &[(&str, &str)]) -> String {
    let challenge = digest(VERIFIER);
    let usual = [
        ("response_type", "code"),
        ("client_id", "app"),
        ("redirect_uri", REDIRECT),
        ("state", "s 1&2"),
        ("scope", MDL_DOCTYPE),
        ("code_challenge", &challenge),
        ("code_challenge_method", "S256"),
    ];
    with_changes(&usual, changes)
}

fn redeeming(code: &str, changes: &[(&str, &str)]) -> String {
    let usual = [
        ("grant_type", "authorization_code"),
        ("code", code),
        ("client_id", "app"),
        ("redirect_uri", REDIRECT),
        ("code_verifier", VERIFIER),
    ];
    with_changes(&usual, changes)
}

#[track_caller]
fn assert_page(reply: &Reply, status: u16, words: &str) {
    assert!(
        reply.status == status && reply.text().contains(words),
        "wanted {status} {words:?}, and got {} {:.3000}",
        reply.status,
        reply.text()
    );
}

async fn a_holder_signs_in_sees_the_document_and_agrees_with_another_replica_at_each_step(
    server: Fixture,
) {
    let site = Site::new(&server, "").await;
    site.server.put_licence(json!({"given_name": "<script>Test"})).await;
    let metadata =
        site.server.visit("/.well-known/oauth-authorization-server/at", &[]).await.json();
    for name in
        ["require_pushed_authorization_requests", "authorization_response_iss_parameter_supported"]
    {
        assert_eq!(metadata[name], true);
    }
    assert_eq!(metadata["grant_types_supported"].as_array().unwrap().len(), 3);
    assert_eq!(metadata["code_challenge_methods_supported"], json!(["S256"]));
    assert_eq!(metadata["dpop_signing_alg_values_supported"][0], "ES256");
    assert_page(&site.server.visit("/at", &[]).await, 200, "Mobile driving licence");
    assert_page(
        &site.server.visit(&format!("/at/offers/{MDL_DOCTYPE}"), &[]).await,
        200,
        "href=\"openid-credential-offer://?credential_offer=",
    );

    let scope = format!("openid {MDL_DOCTYPE} org.micov.1");
    let pushed = site
        .replica()
        .post("par", &[], pushing(&[("scope", &scope), ("state", &"s 1&2".repeat(102))]))
        .await;
    assert_eq!((pushed.status, &pushed.granted()["expires_in"]), (201, &json!(120)));
    let journey = Journey::from(site.authorize(&pushed.json(), "app").await);
    let asked =
        ["scope", "redirect_uri", "code_challenge_method"].map(|name| journey.asked[name].clone());
    assert_eq!(asked, ["openid licence", &format!("{ID}/sign-in/callback"), "S256"]);

    let question = site.sign_in(&journey).await;
    for words in
        ["TEST-0001", "&lt;script&gt;Test", "Registered App", "data:image/jpeg", "Age over 18"]
    {
        assert_page(&question.1, 200, words);
    }
    assert!(question.1.header("content-security-policy").contains("frame-ancestors 'none'"));
    let exchange =
        site.provider.requests().into_iter().rfind(|it| it.uri().path() == "/token").unwrap();
    let sent: BTreeMap<_, _> = url::form_urlencoded::parse(exchange.body()).into_owned().collect();
    assert_eq!(digest(&sent["code_verifier"]), journey.asked["code_challenge"]);
    assert_eq!(server.rows("enrollments"), 0);

    let back = site.decide(&question, "agree").await;
    let answer = query_of(&back);
    assert!(
        back.header("location").starts_with(REDIRECT)
            && answer["state"] == "s 1&2".repeat(102)
            && answer["iss"] == ID
    );
    let mut wallet = Wallet::new();
    wallet.tokens =
        wallet.ask_for_tokens(&site.replica(), redeeming(&answer["code"], &[])).await.granted();
    assert_eq!(wallet.tokens["scope"], MDL_DOCTYPE);
    wallet.ask_for_tokens(&site.server, redeeming(&answer["code"], &[])).await.assert_refused(
        400,
        "invalid_grant",
        "spent",
    );
    wallet.refresh(&site.replica()).await.granted();
    let request = super::wallet::good_request(&site.replica()).await;
    let issued = wallet.call(&site.replica(), "credential", request).await;
    let notice = json!({"notification_id": issued.granted()["notification_id"], "event": "credential_accepted"});
    assert_eq!(wallet.call(&site.replica(), "notification", notice).await.status, 204);
    assert_eq!(
        site.server.verdict(&issued.copies()[0]).await.unwrap()["namespaces"][MDL_NAMESPACE]["document_number"],
        "TEST-0001"
    );
    assert_eq!(site.server.listed("devices").await[0]["name"], "Registered App");
}

async fn each_check_of_a_pushed_request_refuses(server: Fixture) {
    server.for_wallets("").await.post("par", &[], pushing(&[])).await.assert_refused(
        400,
        "unsupported_response_type",
        "no sign-in",
    );
    let site = Site::new(&server, "").await;
    let long = "x".repeat(513);
    let unknown =
        json!([{"type": "openid_credential", "credential_configuration_id": "x"}]).to_string();
    let other_type =
        json!([{"type": "payment", "credential_configuration_id": MDL_DOCTYPE}]).to_string();
    let cases = [
        ("client_id", "", "invalid_client", "neither registered"),
        ("client_id", "stranger", "invalid_client", "neither registered"),
        ("response_type", "token", "unsupported_response_type", "must be code"),
        ("response_mode", "fragment", "invalid_request", "response_mode"),
        ("request_uri", "urn:x", "invalid_request", "cannot be pushed"),
        ("redirect_uri", "", "invalid_request", "redirect_uri"),
        ("redirect_uri", "eudi-openid4ci://authorize/other", "invalid_request", "redirect_uri"),
        ("code_challenge", "", "invalid_request", "code_challenge"),
        ("code_challenge", "short", "invalid_request", "code_challenge"),
        ("code_challenge_method", "plain", "invalid_request", "code_challenge"),
        ("code_challenge_method", "", "invalid_request", "code_challenge"),
        ("scope", "", "invalid_scope", "must name"),
        ("scope", "openid", "invalid_scope", "names no document"),
        ("authorization_details", &unknown, "invalid_authorization_details", ""),
        ("authorization_details", &other_type, "invalid_authorization_details", ""),
        ("state", &long, "invalid_request", "at most 512"),
        ("dpop_jkt", "short", "invalid_request", "thumbprint"),
    ];
    for (name, value, error, cause) in cases {
        site.server
            .post("par", &[], pushing(&[(name, value)]))
            .await
            .assert_refused(400, error, cause);
    }
    let dpop = [("dpop", Wallet::new().dpop(&server, "par").sign())];
    site.server.post("par", &dpop, pushing(&[("dpop_jkt", &digest("x"))])).await.assert_refused(
        400,
        "invalid_dpop_proof",
        "dpop_jkt is not",
    );

    // Only a pushed request is taken, with its own client, and in time. No refusal here is redirected.
    let pushed = site.server.post("par", &[], pushing(&[])).await.granted();
    assert_page(
        &site.server.visit(&format!("/at/authorize?{}", pushing(&[])), &[]).await,
        400,
        LOST,
    );
    assert_page(&site.authorize(&pushed, "other").await, 400, LOST);
    server.wait(119);
    assert_eq!(site.authorize(&pushed, "app").await.status, 303);
    server.wait(1);
    assert_page(&site.authorize(&pushed, "app").await, 400, LOST);
}

async fn a_pushed_request_may_be_sealed_into_3400_bytes(server: Fixture) {
    // What is sealed is JSON, in which a quotation mark takes two bytes, and this letter four.
    let quotes = |bytes: usize| "\"".repeat(bytes / 2) + &"x".repeat(bytes % 2);
    let name = "\u{20000}".repeat(100);
    let redirect = format!("{REDIRECT}?{}", quotes(900));
    let client = format!(
        "[[openid4vci.client]]\nid = 'long'\nname = '{name}'\nredirect_uris = ['{redirect}']\n"
    );
    let site = Site::new(&server, &client).await;
    let push = async |state_bytes: usize| {
        let state = quotes(state_bytes);
        let form =
            pushing(&[("client_id", "long"), ("redirect_uri", &redirect), ("state", &state)]);
        site.server.post("par", &[], form).await
    };

    let (mut fits, mut too_long) = (1, 1024);
    while too_long - fits > 1 {
        let middle = (fits + too_long) / 2;
        match push(middle).await.status {
            201 => fits = middle,
            _ => too_long = middle,
        }
    }
    push(too_long).await.assert_refused(400, "invalid_request", "too long together");
    let longest = push(fits).await.granted();
    let sealed = longest["request_uri"].as_str().unwrap().rsplit(':').next().unwrap();
    // Sealing pads to a multiple of 64 bytes, so in base64 the next size is at least 85 more.
    assert!((3400 - 84..=3400).contains(&sealed.len()), "{}", sealed.len());
    // Each step checks that its cookie is small enough for a browser.
    site.code_for(&longest, "long").await;
}

async fn a_code_is_only_for_the_wallet_that_pushed_the_request(server: Fixture) {
    let site = Site::new(&server, "").await;
    let server = &site.server;
    let wallet = Wallet::new();
    let by_name = server
        .post("par", &[], pushing(&[("dpop_jkt", &thumbprint(wallet.key.public_key()))]))
        .await;
    let details =
        json!([{"type": "openid_credential", "credential_configuration_id": MDL_DOCTYPE}])
            .to_string();
    let by_proof = server
        .post(
            "par",
            &[("dpop", wallet.dpop(server, "par").sign())],
            pushing(&[("scope", ""), ("authorization_details", &details)]),
        )
        .await;
    for (pushed, has_details) in [(by_name, false), (by_proof, true)] {
        let code = site.code_for(&pushed.granted(), "app").await;
        let wrong_verifier = VERIFIER.replace('a', "b");
        let cases = [
            ("client_id", "other", "another client's"),
            ("redirect_uri", "", "redirect_uri"),
            ("code_verifier", "", "code_verifier"),
            ("code_verifier", &wrong_verifier, "code_verifier"),
        ];
        for (name, value, cause) in cases {
            wallet.ask_for_tokens(server, redeeming(&code, &[(name, value)])).await.assert_refused(
                400,
                "invalid_grant",
                cause,
            );
        }
        wallet.ask_for_tokens(server, redeeming(&code, &[("client_id", "")])).await.assert_refused(
            400,
            "invalid_client",
            "",
        );
        Wallet::new().ask_for_tokens(server, redeeming(&code, &[])).await.assert_refused(
            400,
            "invalid_grant",
            "another DPoP key",
        );
        server.post("token", &[], redeeming(&code, &[])).await.assert_refused(
            400,
            "invalid_grant",
            "another DPoP key",
        );
        let as_offer = form(&[
            ("grant_type", mdoc_credentials::openid4vci::PRE_AUTHORIZED),
            ("pre-authorized_code", &code),
        ]);
        server.post("token", &[], as_offer).await.assert_refused(400, "invalid_grant", "unknown");
        let tokens = wallet.ask_for_tokens(server, redeeming(&code, &[])).await.granted();
        assert_eq!(tokens.get("authorization_details").is_some(), has_details);
    }
    let offer = server.offer(json!({})).await;
    wallet.ask_for_tokens(server, redeeming(&offer.code, &[])).await.assert_refused(
        400,
        "invalid_grant",
        "unknown",
    );

    let weak = site
        .code_for(
            &server
                .post("par", &[], pushing(&[("code_challenge", &digest("short"))]))
                .await
                .granted(),
            "app",
        )
        .await;
    wallet
        .ask_for_tokens(server, redeeming(&weak, &[("code_verifier", "short")]))
        .await
        .assert_refused(400, "invalid_grant", "code_verifier");
    let late = site.code_for(&server.post("par", &[], pushing(&[])).await.granted(), "app").await;
    server.wait(60);
    wallet.ask_for_tokens(server, redeeming(&late, &[])).await.assert_refused(
        400,
        "invalid_grant",
        "expired",
    );
}

async fn an_attested_wallet_needs_no_registration(server: Fixture) {
    let maker = Provider::new(&server).await;
    let mut site = Site::new(&server, "").await;
    site.server = maker.believed_by(&server, &sign_in_at(&site.provider), "").await;
    let (base, server) = (server, &site.server);
    let wallet = Wallet::new();
    let own = [("client_id", CLIENT), ("redirect_uri", "https://wallet.example.com/back")];
    for unsafe_uri in
        ["http://wallet.example.com", "javascript:alert(1)", "https://wallet.example.com/#x"]
    {
        let reply = server
            .post(
                "par",
                &maker.headers(server, &wallet, "par"),
                pushing(&[own[0], ("redirect_uri", unsafe_uri)]),
            )
            .await;
        reply.assert_refused(400, "invalid_request", "redirect_uri");
    }
    let headers = &maker.headers(server, &wallet, "par")[..2];
    let pushed = server.post("par", headers, pushing(&own)).await.granted();
    server.post("par", headers, pushing(&own)).await.assert_refused(
        400,
        "invalid_client",
        "used before",
    );

    let strict = maker
        .believed_by(
            &base,
            &format!("{REGISTERED}{}", sign_in_at(&site.provider)),
            "require_wallet = true",
        )
        .await;
    strict.post("par", &[], pushing(&[])).await.assert_refused(400, "invalid_client", "are needed");

    let asked = site.sign_in(&Journey::from(site.authorize(&pushed, CLIENT).await)).await;
    assert_page(&asked.1, 200, r#"id="host">wallet.example.com<"#);
    let code = query_of(&site.decide(&asked, "agree").await)["code"].clone();
    wallet.ask_for_tokens(server, redeeming(&code, &own)).await.assert_refused(
        400,
        "invalid_client",
        "neither registered",
    );
    let reply = server
        .post("token", &maker.headers(server, &Wallet::new(), "token"), redeeming(&code, &own))
        .await;
    reply.assert_refused(400, "invalid_grant", "another installation's");
    server
        .post(
            "token",
            &maker.headers(server, &wallet, "token"),
            redeeming(&code, &[own[1], ("client_id", "")]),
        )
        .await
        .granted();
}

async fn each_check_of_the_providers_answer_refuses(server: Fixture) {
    let mut site = Site::new(&server, "acr = ['high']\nmax_age_minutes = 5").await;
    let journey = site.start().await;
    assert_eq!(journey.asked["acr_values"], "high");
    assert_eq!(journey.asked["max_age"], "300");
    let now = site.server.clock.now().as_second();
    let good = site.id_token(&journey).with("acr", json!("high")).with("auth_time", json!(now));
    let faults: [Fault; 9] = [
        ("strong enough", &|it| it.with("auth_time", json!(1)).sign()),
        (PROVIDER_FAILS, &Jwt::signed_by_a_stranger),
        (PROVIDER_FAILS, &|it| it.claiming_algorithm("none")),
        (PROVIDER_FAILS, &|it| it.with("iss", json!("https://other.example.com")).sign()),
        (PROVIDER_FAILS, &|it| it.with("aud", json!("another client")).sign()),
        (PROVIDER_FAILS, &|it| it.with("nonce", json!("another")).sign()),
        (PROVIDER_FAILS, &|it| it.shifted("exp", 0).sign()),
        ("strong enough", &|it| it.with("acr", json!("low")).sign()),
        ("strong enough", &|it| it.with("acr", Json::Null).sign()),
    ];
    for (words, spoil) in faults {
        assert_page(
            &site.come_back(&site.server, &journey, spoil(good.clone()), Json::Null).await,
            403,
            words,
        );
    }
    assert_eq!(
        site.server
            .health
            .judgement()
            .await
            .findings
            .iter()
            .filter(|it| it.code == "sign-in-failed")
            .count(),
        1
    );

    site.script(good.clone().sign(), Json::Null);
    let state = &journey.asked["state"];
    let visit = async |query: String, cookie: &str| {
        site.server
            .visit(&format!("/at/sign-in/callback?{query}"), &[("cookie", cookie.into())])
            .await
    };
    assert_page(&visit(format!("code=c&state={state}"), "").await, 400, LOST);
    assert_page(
        &visit(format!("code=c&state={state}"), &site.start().await.cookie).await,
        400,
        LOST,
    );
    assert_page(
        &visit(format!("code=c&state={state}&iss=https://other.example.com"), &journey.cookie)
            .await,
        400,
        LOST,
    );
    assert_page(
        &visit(format!("error=access_denied&state={state}"), &journey.cookie).await,
        403,
        "authorize/?error=access_denied&amp;state=s+1%262&amp;iss=https",
    );

    // A key that the provider has just started to use is fetched.
    site.key = new_key(Curve::P256);
    let by_new_key = Jwt { key: site.key.clone(), ..good }.sign();
    assert_eq!(site.come_back(&site.server, &journey, by_new_key, Json::Null).await.status, 303);
    assert!(!site.server.findings().await.contains(&"sign-in-failed"));
}

async fn only_a_verified_claim_that_fits_one_holder_names_them(server: Fixture) {
    let site = Site::new(&server, "").await;
    let journey = site.start().await;
    let outcome = async |server: &Fixture, claims: Json, user_info: Json| {
        let bare = site
            .id_token(&journey)
            .with("licence", Json::Null)
            .with("licence_verified", Json::Null);
        let token = claims
            .as_object()
            .unwrap()
            .iter()
            .fold(bare, |token, (name, value)| token.with(name, value.clone()));
        let reply = site.come_back(server, &journey, token.sign(), user_info).await;
        [NO_CLAIM, NO_DOCUMENT, PROVIDER_FAILS]
            .into_iter()
            .find(|words| reply.text().contains(words))
            .unwrap_or_else(|| {
                assert_eq!(reply.status, 303);
                "found"
            })
    };
    let by_number = &site.server;
    let trusting = by_number.changed("claim = ", "provider_verifies_claim = true\nclaim = ");
    let by_id = by_number.changed(
        "claim = 'licence'\nclaim_is = 'document-number'",
        "claim = 'sub'\nclaim_is = 'holder-id'",
    );
    let nothing = json!({"sub": "someone"});
    let verified = json!({"sub": "someone", "licence": "TEST-0001", "licence_verified": true});
    let cases = [
        (by_number, verified.clone(), nothing.clone(), "found"),
        (by_number, json!({}), verified.clone(), "found"),
        (
            by_number,
            json!({"verified_claims": [{"claims": {"licence": "TEST-0001"}}]}),
            nothing.clone(),
            "found",
        ),
        (by_number, json!({"sub": "another"}), verified.clone(), PROVIDER_FAILS),
        (by_number, json!({"licence": "TEST-0001"}), nothing.clone(), NO_CLAIM),
        (
            by_number,
            json!({"family_name": "Specimen", "given_name": "Test", "birthdate": "1996-06-15"}),
            nothing.clone(),
            NO_CLAIM,
        ),
        (
            by_number,
            json!({"licence": "TEST-0002", "licence_verified": true}),
            nothing.clone(),
            NO_DOCUMENT,
        ),
        (
            by_number,
            json!({"licence": "--", "licence_verified": true}),
            nothing.clone(),
            NO_DOCUMENT,
        ),
        (&trusting, json!({"licence": "TEST-0001"}), nothing.clone(), "found"),
        (
            &trusting,
            json!({"licence": "TEST-0001", "licence_verified": false}),
            nothing.clone(),
            NO_CLAIM,
        ),
        (
            &trusting,
            json!({"licence_verified": false}),
            json!({"sub": "someone", "licence": "TEST-0001"}),
            NO_CLAIM,
        ),
        (&by_id, json!({"sub": "alice"}), nothing.clone(), "found"),
        (&by_id, json!({"sub": "Alice"}), nothing.clone(), NO_DOCUMENT),
    ];
    for (server, claims, user_info, expected) in cases {
        assert_eq!(outcome(server, claims.clone(), user_info).await, expected, "{claims}");
    }
    by_number.set_status("suspended").await;
    assert_eq!(outcome(by_number, verified.clone(), nothing.clone()).await, NO_DOCUMENT);
    by_number.set_status("active").await;
    by_number
        .admin(
            "PUT",
            &DOCUMENT.replace("alice", "bob"),
            json!({"namespaces": licence(json!({"document_number": "TEST 0001"}))}),
        )
        .await;
    assert_eq!(outcome(by_number, verified, nothing).await, NO_DOCUMENT);
}

async fn a_request_is_spent_by_the_holders_answer_and_only_in_their_browser(server: Fixture) {
    let site = Site::new(&server, "").await;
    let pushed = site.server.post("par", &[], pushing(&[])).await.granted();
    let [first, second] =
        [site.authorize(&pushed, "app").await, site.authorize(&pushed, "app").await]
            .map(Journey::from);
    assert_page(
        &site.server.visit("/at/consent", &[("cookie", first.cookie.clone())]).await,
        400,
        LOST,
    );
    let (first, second) = (site.sign_in(&first).await, site.sign_in(&second).await);
    let forged = site
        .server
        .post("consent", &[("cookie", first.0.clone())], "answer=agree&token=guess")
        .await;
    assert_page(&forged, 400, LOST);

    let declined = site.decide(&first, "decline").await;
    assert_eq!(
        query_of(&declined),
        [("error", "access_denied"), ("state", "s 1&2"), ("iss", ID)]
            .map(|(name, value)| (name.into(), value.into()))
            .into()
    );
    assert!(declined.header("set-cookie").contains("Max-Age=0"));
    for question in [&first, &second] {
        assert_page(&site.decide(question, "agree").await, 400, LOST);
    }
    assert_eq!(server.rows("enrollments"), 0);

    let slow = site.sign_in(&site.start().await).await;
    server.wait(900);
    assert_page(&site.decide(&slow, "agree").await, 400, LOST);
    let overtaken = site.sign_in(&site.start().await).await;
    site.server.set_status("suspended").await;
    assert_page(
        &site.server.visit("/at/consent", &[("cookie", overtaken.0.clone())]).await,
        403,
        NO_DOCUMENT,
    );
    let code = query_of(&site.decide(&overtaken, "agree").await)["code"].clone();
    site.server.post("token", &[], redeeming(&code, &[])).await.assert_refused(
        400,
        "invalid_grant",
        "suspended",
    );
}

async fn a_colour_that_is_given_alone_gets_one_that_can_be_read_with_it(server: Fixture) {
    for (given, shown) in [
        ("background_color = '#fff'", "--brand: #fff; --on-brand: #1d3557"),
        ("background_color = '#0000ff'", "--brand: #0000ff; --on-brand: #ffffff"),
        ("text_color = '#111'", "--brand: #ffffff; --on-brand: #111"),
    ] {
        let display = format!("\n[[openid4vci.display]]\nlocale = 'en'\nname = 'A'\n{given}");
        let site = Site::new(&server, &display).await;
        let page = site.server.visit("/at/consent", &[]).await.text();
        assert!(page.contains(shown), "{given}: {page}");
    }
}

async fn agreeing_twice_gives_one_code(server: Fixture) {
    let site = Site::new(&server, "").await;
    let question = site.sign_in(&site.start().await).await;
    let (one, other) =
        tokio::join!(site.decide(&question, "agree"), site.decide(&question, "agree"));
    let code = &query_of(&one)["code"];
    assert_eq!((code, code.len(), server.rows("enrollments")), (&query_of(&other)["code"], 32, 1));
    assert_page(&site.decide(&question, "decline").await, 400, LOST);
    site.server.post("token", &[], redeeming(code, &[])).await.granted();
    assert_page(&site.decide(&question, "agree").await, 400, LOST);
}

async fn a_wallet_whose_client_is_no_longer_listed_cannot_refresh(server: Fixture) {
    let site = Site::new(&server, "").await;
    let server = &site.server;
    let code = site.code_for(&server.post("par", &[], pushing(&[])).await.granted(), "app").await;
    let [mut signed_in, mut by_offer] = [Wallet::new(), Wallet::new()];
    signed_in.tokens = signed_in.ask_for_tokens(server, redeeming(&code, &[])).await.granted();
    let offer = server.offer(json!({})).await.form() + "&client_id=app";
    by_offer.tokens = by_offer.ask_for_tokens(server, offer).await.granted();

    let unlisted = server.changed("id = 'app'", "id = 'next'");
    signed_in.refresh(&unlisted).await.assert_refused(400, "invalid_grant", "no longer registered");
    by_offer.refresh(&unlisted).await.granted();
    signed_in.refresh(server).await.granted();
}

async fn the_server_starts_while_the_provider_is_away_and_health_says_so(server: Fixture) {
    let site = Site::new(&server, "").await;
    site.provider.script(|_| answer(502, &[], ""));
    let server = site.replica();
    let pushed = server.post("par", &[], pushing(&[])).await.granted();
    assert_page(&site.authorize(&pushed, "app").await, 403, "error=temporarily_unavailable");
    Wallet::with_tokens(&server).await.fetch(&server).await.granted();

    let finding = async || {
        server
            .health
            .judgement()
            .await
            .findings
            .into_iter()
            .find(|it| it.code == "sign-in-unavailable")
    };
    server.run(Job::ProbeSignIn).await;
    let away = finding().await.unwrap();
    assert!(
        away.message.contains("502")
            && away.effects == [(Capability::HolderSignIn, State::Failing)].into(),
        "{away:?}"
    );
    site.script(String::new(), Json::Null);
    server.run(Job::ProbeSignIn).await;
    assert_eq!(finding().await, None);
}

async fn an_answer_of_the_provider_may_have_one_mebibyte(server: Fixture) {
    let site = Site::new(&server, "").await;
    let url = &site.provider.url;
    // It serves as the metadata and as the set of keys.
    let both = json!({
        "issuer": url, "authorization_endpoint": url, "token_endpoint": url, "jwks_uri": url,
        "response_types_supported": ["code"], "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["ES256"], "keys": [jwk(&site.key)],
    });
    for (bytes, is_refused) in [((1 << 20) + 1, true), (1 << 20, false)] {
        let mut body = both.to_string().into_bytes();
        body.resize(bytes, b' ');
        site.provider.serve(body);
        let server = site.replica();
        server.run(Job::ProbeSignIn).await;
        let findings = server.health.judgement().await.findings;
        let away = findings.iter().find(|it| it.code == "sign-in-unavailable");
        let names_limit = away.map(|it| it.message.contains("limit of 1048576 bytes"));
        assert_eq!(names_limit, is_refused.then_some(true), "{away:?}");
    }
}

const REGISTERED: &str = "[[openid4vci.client]]\nid = 'app'\nname = 'Registered App'\nredirect_uris = ['eudi-openid4ci://authorize/']\n\
    [[openid4vci.client]]\nid = 'other'\nname = 'Other App'\nredirect_uris = ['eudi-openid4ci://authorize/']\n";
const REDIRECT: &str = "eudi-openid4ci://authorize/";
const VERIFIER: &str = "a-verifier-of-at-least-forty-three-characters";
const LOST: &str = "Start again from your wallet";
const PROVIDER_FAILS: &str = "Signing in does not work";
const NO_CLAIM: &str = "does not say for certain";
const NO_DOCUMENT: &str = "No valid document";
