//! The retrieval JWT: ours, the standard's example, and ones that must be refused.

use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use mdoc_core::encoding::base64;
use mdoc_core::testing::{corpus, licence, licence_schema};
use mdoc_core::{Catalog, Disclosure, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_credentials::id_token::{self, Parties};
use mdoc_credentials::retrieval::{RetrievalSigner, verify};
use mdoc_credentials::{Authenticated, Form, Revocation, Verifier, VerifyError};
use mdoc_crypto::Curve;
use mdoc_crypto::jws::{Jws, JwsError, JwsWriter};
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore};
use serde_json::{Map, Value as Json, json};

use crate::support::Issuer;

fn check(jwt: &str, root: &Certificate, now: Timestamp) -> Result<Authenticated, VerifyError> {
    verify(
        jwt,
        &Verifier::new(&TrustStore::new([root.clone()]), &Catalog::built_in().unwrap(), now),
    )
}

/// Signs valid claims after `changes` have replaced some; `null` removes one.
fn forge(signer: &Party, changes: Json) -> String {
    let iat = day(1).as_second();
    let exp = day(1).as_second() + 120;
    let mut claims = json!({"doctype": MDL_DOCTYPE, "namespaces": {}, "iat": iat, "exp": exp});
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    let header = json!({"x5c": [base64(signer.certificate.der())]}).as_object().unwrap().clone();
    JwsWriter::new(signer.key.clone(), header).unwrap().sign(claims.to_string().as_bytes()).unwrap()
}

#[test]
fn what_we_sign_verifies_and_is_never_signed_past_the_certificates_end() {
    let root = Party::root("Root");
    let schema = licence_schema();
    let now = START.to_zoned_datetime(TimeZone::UTC);
    let request = DocRequest::new(MDL_DOCTYPE)
        .element(MDL_NAMESPACE, "birth_date")
        .element(MDL_NAMESPACE, "height");
    let record = schema.read_record(&licence(json!({}))).unwrap();
    let disclosed =
        Disclosure::new(&Release::all(), &now).select(&request, &schema, &record).unwrap();
    let lifetime = SignedDuration::from_secs(120);
    for curve in [Curve::P256, Curve::P384, Curve::P521] {
        let Party { certificate, key, .. } = root.issue_with(Profile::JwsSigner, curve, |_| {});
        let signer = RetrievalSigner::new(certificate, key).unwrap();
        let jwt = signer.sign(&disclosed, START, lifetime).unwrap();
        let document = check(&jwt, &root.certificate, START)
            .unwrap()
            .check_revocation(&[root.crl(1, START, &[])]);
        let document = json!(document.unwrap());
        assert_eq!(document["namespaces"], json!({MDL_NAMESPACE: {"birth_date": "1996-06-15"}}));
        assert_eq!(document["errors"], json!({MDL_NAMESPACE: {"height": 0}}));
        assert_eq!(
            (&document["authority"]["name"], &document["revocation"]),
            (&json!("Root"), &json!("good"))
        );
        assert!(signer.sign(&disclosed, signer.certificate().not_after(), lifetime).is_err());
    }
}

#[test]
fn the_standards_example_verifies_only_at_its_time_and_under_its_root() {
    let Some(folder) = corpus("retrieval") else { return };
    let jwt = std::fs::read_to_string(folder.join("webapi-document.jwt")).unwrap();
    let root = Certificate::read(&std::fs::read(folder.join("iaca.pem")).unwrap()).unwrap();
    let then = "2021-01-05T14:01:00Z".parse().unwrap();
    let document = check(jwt.trim(), &root, then).unwrap().skip_revocation();
    assert_eq!(document.get(MDL_NAMESPACE, "family_name"), Some(&json!("Doe")));
    assert_eq!(document.revocation(), Revocation::NotChecked);
    assert!(matches!(
        check(jwt.trim(), &root, START),
        Err(VerifyError::Signer(PathError::Expired { .. }))
    ));
    let elsewhere = check(jwt.trim(), &Party::root("Other").certificate, then);
    assert!(matches!(elsewhere, Err(VerifyError::Signer(PathError::UnknownIssuer { .. }))));
}

#[test]
fn the_time_must_lie_between_iat_and_exp_within_the_leeway() {
    let root = Party::root("Root");
    let jwt = forge(&root.issue(Profile::JwsSigner), json!({}));
    let at =
        |seconds| check(&jwt, &root.certificate, day(1) + SignedDuration::from_secs(seconds)).err();
    assert!(matches!(at(-61), Some(VerifyError::NotYetValid { .. })));
    assert_eq!((at(-60), at(179)), (None, None));
    assert!(matches!(at(180), Some(VerifyError::Expired { .. })));
}

#[test]
fn an_authority_speaks_only_for_its_own_country_and_state() {
    let with_state =
        Party::root_with("Root", Curve::P256, |t| t.subject.state = Some("NL-ZH".into()));
    let refuses = |root: &Party, doctype: &str, elements: Json| {
        let claims = json!({"doctype": doctype, "namespaces": {MDL_NAMESPACE: elements}});
        let outcome =
            check(&forge(&root.issue(Profile::JwsSigner), claims), &root.certificate, day(1));
        outcome
            .map_err(|error| assert!(matches!(error, VerifyError::Jurisdiction { .. }), "{error}"))
            .is_err()
    };
    assert!(!refuses(
        &with_state,
        MDL_DOCTYPE,
        json!({"issuing_country": "NL", "issuing_jurisdiction": "NL-ZH"})
    ));
    assert!(refuses(&with_state, MDL_DOCTYPE, json!({"issuing_country": "DE"})));
    assert!(refuses(&with_state, MDL_DOCTYPE, json!({"issuing_country": ["NL"]})));
    assert!(refuses(&with_state, "unknown.type", json!({"issuing_country": "DE"})));
    assert!(refuses(&with_state, MDL_DOCTYPE, json!({"issuing_jurisdiction": "NL-UT"})));
    assert!(!refuses(&Party::root("Root"), MDL_DOCTYPE, json!({"issuing_jurisdiction": "NL-UT"})));
}

#[test]
fn the_signer_must_have_the_purpose_an_allowed_algorithm_and_a_clean_crl() {
    let root = Party::root("Root");
    let refusal =
        |signer: &Party| check(&forge(signer, json!({})), &root.certificate, day(1)).unwrap_err();
    let document_signer = root.issue(Profile::DocumentSigner);
    assert!(matches!(
        refusal(&document_signer),
        VerifyError::Signer(PathError::WrongPurpose { .. })
    ));
    let edwards = root.issue_with(Profile::DocumentSigner, Curve::Ed25519, |_| {});
    assert!(matches!(refusal(&edwards), VerifyError::Algorithm(_)));
    let signer = root.issue(Profile::JwsSigner);
    let borrowed_certificate = Party { key: document_signer.key, ..signer.clone() };
    assert_eq!(refusal(&borrowed_certificate), JwsError::BadSignature.into());

    let authentic = || check(&forge(&signer, json!({})), &root.certificate, day(1)).unwrap();
    assert!(authentic().check_revocation(&[]).unwrap_err().to_string().contains("undetermined"));
    let in_doubt = authentic().path().unwrap().check_revocation(&[], day(1));
    assert_eq!(
        authentic().conclude(in_doubt, true).unwrap().revocation(),
        Revocation::Undetermined
    );
    let revoked = authentic()
        .path()
        .unwrap()
        .check_revocation(&[root.crl(1, START, &[&signer.certificate])], day(1));
    assert!(authentic().conclude(revoked, true).unwrap_err().to_string().contains("revoked"));
}

#[test]
fn other_implementations_spellings_are_read_but_never_two_at_once() {
    let root = Party::root("Root");
    let read = |changes| {
        check(&forge(&root.issue(Profile::JwsSigner), changes), &root.certificate, day(1))
    };
    let portrait = json!({MDL_NAMESPACE: {"portrait": "/9j/4A=="}});
    let camel_case = json!({"doctype": null, "namespaces": null, "docType": MDL_DOCTYPE, "nameSpaces": portrait});
    assert_eq!(
        read(camel_case).unwrap().skip_revocation().get(MDL_NAMESPACE, "portrait"),
        Some(&json!("_9j_4A"))
    );
    for changes in [
        json!({"docType": "other"}),
        json!({"exp": null}),
        json!({"namespaces": null}),
        json!({"iat": "now"}),
        json!({"exp": 1e30}),
    ] {
        assert!(matches!(read(changes), Err(VerifyError::Claims(_))));
    }
}

#[test]
fn a_response_needs_a_root_for_its_type() {
    let mut issuer = Issuer::new();
    let ages = json!({"namespaces": {MDL_NAMESPACE: {"age_over_21": true, "age_over_65": false}}});
    let response = json!({"version": "1.7", "unknown": 1, "documents": [forge(&issuer.root.issue(Profile::JwsSigner), ages)]});
    let document = issuer.verify(response.to_string().as_bytes()).unwrap().skip_revocation();
    assert_eq!([18, 30, 70].map(|age| document.is_over(age)), [Some(true), None, Some(false)]);
    issuer.list_for_another_type();
    let refusal = issuer.verify(response.to_string().as_bytes());
    assert!(matches!(refusal, Err(VerifyError::Signer(PathError::DocType { .. }))));
}

#[test]
fn an_id_tokens_key_counts_only_by_its_certificate() {
    let issuer = Issuer::new();
    let stranger = Party::root("Other").issue(Profile::JwsSigner);
    let own = issuer.root.issue(Profile::JwsSigner);
    let now = day(1).to_zoned_datetime(TimeZone::UTC);
    let request = DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "family_name");
    let disclosed = Disclosure::new(&Release::all(), &now)
        .select(&request, &licence_schema(), &crate::support::record())
        .unwrap();
    let parties = Parties::new("https://example.com", "shop", None);
    let life = SignedDuration::from_mins(2);
    let signer = RetrievalSigner::new(own.certificate.clone(), own.key.clone()).unwrap();
    let ours = signer.sign_id_token(&disclosed, parties, day(1), life).unwrap();
    let without_certificate = |by: &Party| {
        let kid = id_token::jwk(&by.certificate).unwrap()["kid"].clone();
        let writer = JwsWriter::new(by.key.clone(), Map::from_iter([("kid".into(), kid)])).unwrap();
        writer.sign(Jws::parse(&ours).unwrap().unverified_payload()).unwrap()
    };
    let jwks = json!({"keys": ([&stranger, &own].map(|each| id_token::jwk(&each.certificate)))});
    let verify = |token: &str| {
        let jwks = id_token::needs_jwks(token).then_some(&jwks);
        id_token::verify(token, jwks, &issuer.verifier()).map(Authenticated::skip_revocation)
    };
    assert!(!id_token::needs_jwks(&ours) && jwks["keys"][0]["kid"] != jwks["keys"][1]["kid"]);
    for token in [&ours, &without_certificate(&own)] {
        let document = verify(token).unwrap();
        assert_eq!(
            json!(document.namespaces()),
            json!({MDL_NAMESPACE: {"family_name": "Specimen"}})
        );
        assert_eq!(document.form(), Form::IdToken);
    }
    assert!(matches!(verify(&without_certificate(&stranger)), Err(VerifyError::Signer(_))));
}
