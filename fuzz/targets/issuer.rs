//! What a real authority reads: a wallet's forms and requests in OpenID4VCI, and a clerk's search.
#![no_main]

use std::path::Path;
use std::sync::{Arc, LazyLock};

use mdoc_authority::access::Principal;
use mdoc_authority::config::Config;
use mdoc_authority::openid4vci::{Authorization, CredentialIssuer, Message, OfferOrder, Proofs};
use mdoc_authority::{Authority, DocumentRef, Parameters, Subjects};
use mdoc_core::MDL_DOCTYPE;
use mdoc_credentials::openid4vci::PRE_AUTHORIZED;
use mdoc_fuzz::NOW;
use mdoc_kit::ManualClock;
use tokio::runtime::{Builder, Runtime};

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());
static SUBJECTS: LazyLock<Arc<Subjects>> = LazyLock::new(|| {
    let config = Config::load(Path::new("demo/server.toml")).unwrap();
    Authority::open(config, Arc::new(ManualClock::new(*NOW))).unwrap().subjects()
});
static ACCESS_TOKEN: LazyLock<String> = LazyLock::new(|| RUNTIME.block_on(redeem_an_offer()));

fn issuer() -> &'static CredentialIssuer {
    SUBJECTS.credential_issuer.as_ref().unwrap()
}

async fn redeem_an_offer() -> String {
    let order = OfferOrder { has_tx_code: false, ttl_seconds: None };
    let licence = DocumentRef::new("demo-1", MDL_DOCTYPE);
    let link = SUBJECTS.offers.make(&Principal::demo(), &licence, &order).await.unwrap().link;
    let (_, offer) =
        url::form_urlencoded::parse(link.split_once('?').unwrap().1.as_bytes()).next().unwrap();
    let offer: serde_json::Value = serde_json::from_str(&offer).unwrap();
    let code = offer["grants"][PRE_AUTHORIZED]["pre-authorized_code"].as_str().unwrap();
    let form = format!("grant_type={PRE_AUTHORIZED}&pre-authorized_code={code}");
    let tokens = issuer().token(&Parameters::parse(form.as_bytes()), &Proofs::default()).await;
    tokens.unwrap().access_token
}

async fn call_as_wallet(token: &str, data: &[u8]) {
    let proofs = Proofs::default();
    let caller = async || {
        let authorization = Authorization::Bearer(token.into());
        issuer().authenticate(Some(authorization), &proofs, "credential").await.unwrap()
    };
    let form = Parameters::parse(data);
    let _ = issuer().push(&form, &proofs).await;
    let _ = issuer().token(&form, &proofs).await;
    let _ = issuer().notify(caller().await, data).await;
    for is_encrypted in [false, true] {
        let _ =
            issuer().credential(caller().await, Message { body: data.into(), is_encrypted }).await;
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    match data.strip_prefix(b"?") {
        Some(text) => {
            drop(SUBJECTS.register.look_up(&Principal::demo(), &String::from_utf8_lossy(text)));
        }
        None => RUNTIME.block_on(call_as_wallet(&ACCESS_TOKEN, data)),
    }
});
