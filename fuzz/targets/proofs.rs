//! What wallets and their providers sign in OpenID4VCI. The input is a JWT's header, a line end, and its claims.
#![no_main]

use std::sync::LazyLock;

use mdoc_core::encoding::base64url;
use mdoc_credentials::openid4vci::attestation::Providers;
use mdoc_credentials::openid4vci::dpop;
use mdoc_credentials::openid4vci::proof::{self, Parties};
use mdoc_fuzz::{NOW, TRUST, demo};

const ISSUER: &str = "https://a";
static PROVIDERS: LazyLock<Providers> =
    LazyLock::new(|| Providers { roots: TRUST.clone(), ..Providers::default() });
/// It stands for the word X5C, since a change within a certificate would end every input early.
static SIGNER: LazyLock<String> = LazyLock::new(|| {
    let pem = String::from_utf8(demo("attester.pem")).unwrap();
    pem.lines().filter(|line| !line.starts_with('-')).collect()
});

fn jwt(header: &str, claims: &str) -> String {
    let header = base64url(header.replace("X5C", &SIGNER));
    format!("{header}.{}.{}", base64url(claims), base64url([1; 64]))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = PROVIDERS.verify_list(data, ISSUER, *NOW);
    let text = String::from_utf8_lossy(data);
    let lines: Vec<&str> = text.lines().collect();
    let (first, second) = match lines[..] {
        [header, claims] => (jwt(header, claims), String::new()),
        // An attestation, and the proof that goes with it or carries it.
        [header, claims, proof_header, proof_claims] => {
            let attestation = jwt(header, claims);
            let proof = jwt(&proof_header.replace("ATTESTATION", &attestation), proof_claims);
            (attestation, proof)
        }
        _ => return,
    };
    let parties = Parties { issuer: ISSUER, client_id: Some("c") };
    let _ = dpop::Request { url: ISSUER, access_token: Some("t") }.verify(&first, *NOW);
    let _ = proof::verify(&first, parties, &PROVIDERS, *NOW);
    let _ = proof::verify(&second, parties, &PROVIDERS, *NOW);
    let _ = proof::verify_attestation(&first, &PROVIDERS, *NOW);
    let _ = PROVIDERS.verify_wallet(&first, &second, ISSUER, *NOW);
    let _ = PROVIDERS.verify_list(first.as_bytes(), ISSUER, *NOW);
});
