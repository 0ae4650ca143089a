//! OpenID4VP 1.0 and the browser's API: queries, links and requests for a wallet, and answers for a site.
#![no_main]

use std::sync::LazyLock;

use mdoc_core::encoding::base64url;
use mdoc_core::{DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Release, cbor, json};
use mdoc_credentials::mdoc::Document;
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::{Curve, PrivateKey};
use mdoc_fuzz::{CATALOG, NOW, TRUST, demo, verifier};
use mdoc_presentation::site::Session;
use mdoc_presentation::{
    Credential, DeviceKey, Query, Question, Transcript, Wallet, dc_api, openid4vp,
};

const ORIGIN: &str = "https://a";
static KEY: LazyLock<PrivateKey> = LazyLock::new(|| PrivateKey::generate(Curve::P256).unwrap());
static LICENCE: LazyLock<Document> =
    LazyLock::new(|| Document::read(&cbor::decode(&demo("issued/licence.mdoc")).unwrap()).unwrap());
static SESSION: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let wanted = DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18");
    let mut session = Session::new(Query::all_of(&[wanted]).unwrap());
    session.age_link(ORIGIN).unwrap();
    session.openid4vp_request(ORIGIN, None).unwrap();
    session.iso_mdoc_request(ORIGIN, &[]).unwrap();
    session.save().unwrap().to_vec()
});

fn answer(question: &Question) {
    let credentials = [Credential(&LICENCE, DeviceKey::Signing(&*KEY))];
    let wallet = Wallet::new(&credentials, &CATALOG, *NOW);
    question.documents_for(&wallet);
    question.answer(&wallet, &Release::all()).unwrap();
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let validate = |chain: &[Certificate]| TRUST.validate_site(chain, *NOW);
    let session = || Session::resume(&SESSION).unwrap();
    if let Ok(link) = openid4vp::Link::read(&String::from_utf8_lossy(data)) {
        let _ = link.verify(None, &validate, *NOW).map(|it| answer(it.question()));
    }
    let _ = session().receive_post(data, &verifier());
    let as_token = format!(r#"vp_token={{"document0":["{}"]}}"#, base64url(data));
    let _ = session().receive_post(as_token.as_bytes(), &verifier());
    let _ =
        Question::read(data, Transcript::of_annex_c("", ORIGIN), &validate).map(|it| answer(&it));

    let Ok(value) = json::parse(data) else { return };
    for protocol in dc_api::PROTOCOLS {
        let message = dc_api::Message::new(protocol, value.clone());
        let _ = dc_api::Request::read(&message, ORIGIN, &validate, *NOW)
            .map(|it| answer(it.question()));
        let _ = session().receive_from_browser(&message, &verifier());
    }
    let Ok(query) = Query::from_dcql(&value) else { return };
    let mut session = Session::new(query);
    // Whatever a site can ask, a wallet can read.
    let requests = [session.openid4vp_request(ORIGIN, None), session.iso_mdoc_request(ORIGIN, &[])];
    for request in requests.iter().flatten() {
        answer(dc_api::Request::read(request, ORIGIN, &validate, *NOW).unwrap().question());
    }
});
