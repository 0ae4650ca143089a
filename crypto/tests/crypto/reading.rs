use mdoc_core::encoding::base64;
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::lint::Linter;
use mdoc_crypto::x509::{Certificate, Crl, Csr, CsrError, Profile, TrustStore};
use mdoc_crypto::{Content, Curve, ReadError};
use proptest::prelude::*;

#[test]
fn a_certificate_is_read_however_it_was_saved() {
    let root = Party::root("Root");
    let der = root.certificate.der();
    let pem = root.certificate.to_pem();
    let marked = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    let files = [
        der.to_vec(),
        [der, b"\n"].concat(),
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"Caf\xe9 root:\n", pem.as_bytes(), b"Regards"].concat(),
        format!("{}{pem}", *root.key.to_pem(None).unwrap()).into_bytes(),
        serde_json::json!({"certificate": pem}).to_string().into_bytes(),
        pem.replace('\n', " ").into_bytes(),
        base64(der).into_bytes(),
        hex::encode_upper(der).into_bytes(),
    ];
    for (index, file) in files.iter().enumerate() {
        assert_eq!(Certificate::read(file).as_ref(), Ok(&root.certificate), "form {index}");
    }
    assert_eq!(Certificate::read(pem.repeat(2).as_bytes()), Err(ReadError::Several(2)));
}

#[test]
fn a_wrong_or_damaged_file_is_named_for_what_it_is() {
    let root = Party::root("Root");
    let found = |file: &[u8]| match Certificate::read(file) {
        Err(ReadError::Unexpected { found, .. }) => found,
        other => panic!("{other:?}"),
    };
    assert_eq!(found(root.key.to_pem(None).unwrap().as_bytes()), Content::PrivateKey);
    assert_eq!(found(root.certificate.public_key().spki()), Content::PublicKey);
    assert_eq!(found(root.crl(1, START, &[]).der()), Content::Crl);
    for cut in [&root.certificate.der()[..200], &root.certificate.to_pem().as_bytes()[..200]] {
        assert!(matches!(Certificate::read(cut), Err(ReadError::Truncated(_))));
    }
    assert_eq!(Certificate::read(b"<html>"), Err(ReadError::UnknownEncoding));
    assert_eq!(Certificate::read(b"\n"), Err(ReadError::Empty));
}

#[test]
fn a_foreign_request_is_read_only_with_a_good_signature() {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384).unwrap();
    let request = rcgen::CertificateParams::default().serialize_request(&key).unwrap();
    assert_eq!(Csr::read(request.der()).unwrap().public_key().curve(), Some(Curve::P384));
    let mut damaged = request.der().to_vec();
    *damaged.last_mut().unwrap() ^= 1;
    assert!(matches!(Csr::read(&damaged), Err(CsrError::BadSignature { .. })));
}

#[test]
fn a_changed_certificate_or_crl_is_linted_without_panic_and_never_trusted() {
    let root = Party::root("Root");
    let leaf = root.issue(Profile::TlsServer).certificate;
    let crl = root.crl(1, START, &[&leaf]);
    let trust = TrustStore::new([root.certificate.clone()]);
    proptest!(ProptestConfig::with_cases(1000), |(at: prop::sample::Index, flip in 1..=255_u8)| {
        let damage = |der: &[u8]| {
            let mut der = der.to_vec();
            *at.get_mut(&mut der) ^= flip;
            der
        };
        if let Ok(changed) = Certificate::read(&damage(leaf.der())) {
            Linter::default().certificate(&changed, Profile::guess(&changed));
            prop_assert!(trust.validate(&[changed], Profile::TlsServer, &[], START).is_err());
        }
        if let Ok(changed) = Crl::from_der(&damage(crl.der())) {
            Linter::default().crl(&changed);
            prop_assert!(!changed.is_issued_by(&root.certificate));
        }
    });
}
