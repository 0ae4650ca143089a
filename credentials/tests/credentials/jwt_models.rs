use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_credentials::jwt_models::{Model, Order};
use mdoc_credentials::status_list::Reference;
use mdoc_credentials::{Form, Signed, VerifyError};
use mdoc_crypto::testing::{START, day};
use mdoc_crypto::x509::PathError;
use serde_json::json;

use crate::support::{Issuer, URI, record};

fn jwt(issuer: &Issuer, model: Model, audience: &[&str]) -> String {
    let record = record();
    let validity = issuer.signer.validity(START, day(2)).unwrap();
    let audience: Vec<String> = audience.iter().map(|name| (*name).into()).collect();
    let mut order = Order::new(model, MDL_DOCTYPE, &record, validity);
    let status = Reference::new(URI, 0);
    order.audience = &audience;
    order.nonce = Some("ours");
    order.status = Some(&status);
    issuer.signer.sign_jwt_model(order).unwrap()
}

#[test]
fn both_models_give_the_record_under_a_root_for_its_type() {
    let data = Model::Data { issuer: "https://example.com", subject: "someone" };
    for (model, form) in [(Model::Conversion, Form::JwtConversion), (data, Form::JwtDataModel)] {
        let mut issuer = Issuer::new();
        let jwt = jwt(&issuer, model, &[]);
        let mut document = issuer.verify(jwt.as_bytes()).unwrap();
        assert_eq!(document.status_reference(), Some(&Reference::new(URI, 0)));
        document.retain(|_, id| id == "family_name");
        let document = document.skip_revocation();
        assert_eq!(
            json!(document.namespaces()),
            json!({MDL_NAMESPACE: {"family_name": "Specimen"}})
        );
        assert_eq!((document.issued_at(), document.expires_at()), (Some(START), Some(day(2))));
        assert_eq!(document.form(), form);
        assert!(!document.warnings().iter().any(|warning| warning.contains("family_name")));

        issuer.list_for_another_type();
        let refusal = issuer.verify(jwt.as_bytes());
        assert!(matches!(refusal, Err(VerifyError::Signer(PathError::DocType { .. }))));
    }
}

#[test]
fn the_audience_must_name_us_and_the_nonce_be_ours() {
    let issuer = Issuer::new();
    let refusal = |names: &[&str], audience, nonce| {
        let mut verifier = issuer.verifier();
        verifier.audience = audience;
        verifier.nonce = nonce;
        let signed = Signed::read(jwt(&issuer, Model::Conversion, names).as_bytes()).unwrap();
        signed[0].verify(&verifier).err()
    };
    for names in [&["shop"][..], &["bank", "shop"]] {
        assert_eq!(refusal(names, Some("shop"), Some("ours")), None);
        assert_eq!(refusal(names, Some("shop"), Some("other")), Some(VerifyError::Nonce));
        for audience in [None, Some("other")] {
            assert!(matches!(refusal(names, audience, None), Some(VerifyError::Audience(_))));
        }
    }
}
