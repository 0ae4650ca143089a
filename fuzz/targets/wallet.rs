//! What passes between a wallet, its issuer and a site: tokens, proofs, links, requests and responses.
#![no_main]

use std::sync::LazyLock;

use mdoc_core::encoding::base64url;
use mdoc_core::{DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, cbor, json};
use mdoc_credentials::device_proof::Proof;
use mdoc_credentials::device_token;
use mdoc_crypto::envelope::{self, EnvelopeKey};
use mdoc_crypto::jwe::Jwe;
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::{Curve, PrivateKey, PublicKey};
use mdoc_fuzz::{NOW, TRUST, verifier};
use mdoc_presentation::annex_b::{Draft18, Edition};
use mdoc_presentation::{Question, Transcript, WalletSession, annex_a, annex_b, verify_response};

static ISSUER: LazyLock<EnvelopeKey> = LazyLock::new(|| EnvelopeKey::generate().unwrap());
static SITE: LazyLock<PrivateKey> = LazyLock::new(|| PrivateKey::generate(Curve::P256).unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let text = String::from_utf8_lossy(data);
    let validate = |chain: &[Certificate]| TRUST.validate_site(chain, *NOW);
    let _ = (
        Proof::parse(&text),
        annex_a::Link::read(&text),
        annex_b::Link::read(&text),
        ISSUER.open(data, b""),
    );
    let _ = (Jwe::parse(&text).map(|jwe| jwe.decrypt(&*SITE)), Transcript::from_bytes(data));
    let _ =
        json::parse(data).map(|value| (PublicKey::from_jwk(&value), Draft18.read_query(&value)));
    let Ok(item) = cbor::decode(data) else { return };

    let transcript = Transcript::from_bytes(&[0xD8, 24, 0x44, 0x83, 0xF6, 0xF6, 0xF6]).unwrap();
    let wanted = [DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18")];
    let _ = (
        PublicKey::from_cose_key(&item),
        verify_response(data, &wanted, &transcript, &[&*SITE], &verifier()),
    );
    let _ = Question::read(data, transcript, &validate);
    let _ = WalletSession::engage(Curve::P256, Vec::new()).unwrap().receive(data, &validate);
    let _ = annex_a::Invitation::new("https://a", "a", Curve::P256).unwrap().accept(data);
    // Anyone can encrypt to the issuer, so what is inside is input too.
    if data.len() < 208 {
        let mut padded = [data, &[0x80]].concat();
        padded.resize(208, 0);
        let token = base64url(
            envelope::seal(ISSUER.public_key(), &padded, b"mdoc-authority device token 1").unwrap(),
        );
        let _ = device_token::open(&token, "https://a", [&*ISSUER]);
    }
});
