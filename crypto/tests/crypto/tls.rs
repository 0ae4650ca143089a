use std::sync::Arc;

use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::tls::{self, IssuerVerifier, ReaderVerifier};
use mdoc_crypto::x509::{Certificate, Profile, TrustStore};
use rustls::sign::SingleCertAndKey;
use rustls::version::{TLS12, TLS13};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, Connection, NamedGroup, ServerConfig,
    ServerConnection, SupportedProtocolVersion,
};

/// Whose certificate is shown, and whose key signs.
type Presented<'a> = (&'a Party, &'a Party);

fn identity((shown, signing): Presented) -> Arc<SingleCertAndKey> {
    let own = std::slice::from_ref(&signing.certificate);
    let mut identity = tls::certified_key(own, signing.key.clone()).unwrap();
    identity.cert = vec![shown.certificate.der().to_vec().into()];
    Arc::new(identity.into())
}

fn shake_hands(
    version: &'static SupportedProtocolVersion,
    root: &Party,
    issuer: Presented,
    reader: Presented,
) -> Result<(), rustls::Error> {
    let as_a = |profile| {
        let trust = TrustStore::new([root.certificate.clone()]);
        move |chain: &[Certificate]| trust.validate(chain, profile, &[], START)
    };
    let server = ServerConfig::builder_with_provider(tls::iso_provider())
        .with_protocol_versions(&[version])?
        .with_client_cert_verifier(Arc::new(ReaderVerifier::new(as_a(Profile::TlsClient))))
        .with_cert_resolver(identity(issuer));
    let client = ClientConfig::builder_with_provider(tls::iso_provider())
        .with_protocol_versions(&[version])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(IssuerVerifier::new(as_a(Profile::TlsServer))))
        .with_client_cert_resolver(identity(reader));
    let mut sides: [Connection; 2] = [
        ClientConnection::new(client.into(), "localhost".try_into().unwrap())?.into(),
        ServerConnection::new(server.into())?.into(),
    ];
    while sides.iter().any(|side| side.is_handshaking()) {
        let mut flight = Vec::new();
        assert!(sides[0].write_tls(&mut flight).unwrap() > 0, "the handshake has stalled");
        sides[1].read_tls(&mut flight.as_slice()).unwrap();
        sides[1].process_new_packets()?;
        sides.reverse();
    }
    Ok(())
}

#[test]
fn each_side_must_have_a_trusted_certificate_and_its_key_in_either_version() {
    let (root, other) = (Party::root("Root"), Party::root("Other"));
    let [issuer, reader] =
        [Profile::TlsServer, Profile::TlsClient].map(|profile| root.issue(profile));
    let [false_issuer, false_reader] =
        [Profile::TlsServer, Profile::TlsClient].map(|profile| other.issue(profile));
    let honest_issuer = (&issuer, &issuer);
    let honest_reader = (&reader, &reader);
    for version in [&TLS12, &TLS13] {
        assert_eq!(shake_hands(version, &root, honest_issuer, honest_reader), Ok(()));
        for (issuer, reader, refusal) in [
            ((&issuer, &false_issuer), honest_reader, CertificateError::BadSignature),
            (honest_issuer, (&reader, &false_reader), CertificateError::BadSignature),
            ((&false_issuer, &false_issuer), honest_reader, CertificateError::UnknownIssuer),
            (honest_issuer, (&false_reader, &false_reader), CertificateError::UnknownIssuer),
            (honest_issuer, honest_issuer, CertificateError::InvalidPurpose),
        ] {
            assert_eq!(shake_hands(version, &root, issuer, reader), Err(refusal.into()));
        }
    }
}

#[test]
fn keys_are_exchanged_only_on_curves_that_the_standard_lists() {
    let listed = [NamedGroup::X25519, NamedGroup::secp256r1, NamedGroup::secp384r1];
    assert!(tls::iso_provider().kx_groups.iter().map(|group| group.name()).eq(listed));
}
