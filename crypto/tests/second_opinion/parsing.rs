//! The corpus, read by us and by x509-cert.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use der::{Decode, Encode};
use jiff::Timestamp;
use mdoc_core::testing::corpus;
use mdoc_crypto::x509::{Certificate, Crl, Name, Serial};
use x509_cert::crl::CertificateList;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, CrlDistributionPoints, ExtendedKeyUsage, KeyUsage,
    SubjectKeyIdentifier,
};
use x509_cert::time::Time;

use crate::MANUAL;

#[test]
fn x509_cert_reads_the_same_from_the_corpus_or_the_manual_says_why_not() {
    let Some(folder) = corpus("") else { return };
    let mut compared = 0;
    let mut refusals = BTreeMap::<String, Vec<String>>::new();
    for file in files_in(&folder) {
        let name = file.display().to_string();
        let bytes = std::fs::read(&file).unwrap();
        let mut note = |refusal| refusals.entry(refusal).or_default().push(name.clone());
        let certificates = Certificate::read_all(&bytes);
        let crls = Crl::read_all(&bytes);
        assert!(certificates.is_ok() || crls.is_ok(), "{name}");
        for ours in certificates.unwrap_or_default() {
            compared += 1;
            match x509_cert::Certificate::from_der(ours.der()) {
                Ok(theirs) => compare(&ours, &theirs, &name).into_iter().for_each(&mut note),
                Err(error) => note(reason(&ours, error)),
            }
        }
        for ours in crls.unwrap_or_default() {
            compared += 1;
            compare_crls(&ours, &CertificateList::from_der(ours.der()).unwrap());
        }
    }
    println!("{compared} compared; x509-cert refuses {refusals:#?}");
    assert!(compared >= 260);
    let unlisted: Vec<_> = refusals.iter().filter(|(words, _)| !MANUAL.contains(*words)).collect();
    assert!(unlisted.is_empty(), "{unlisted:#?}");
}

/// Gives the extensions that x509-cert cannot read, and from which we do take a value.
fn compare(ours: &Certificate, theirs: &x509_cert::Certificate, file: &str) -> Vec<String> {
    let theirs = theirs.tbs_certificate();
    assert_eq!(
        ours.serial().as_bytes(),
        Serial::from_bytes(theirs.serial_number().as_bytes()).as_bytes(),
        "{file}"
    );
    assert_eq!(ours.not_before(), time(theirs.validity().not_before), "{file}");
    assert_eq!(ours.not_after(), time(theirs.validity().not_after), "{file}");
    assert_eq!(
        ours.public_key().spki(),
        theirs.subject_public_key_info().to_der().unwrap(),
        "{file}"
    );
    compare_names(ours.subject(), theirs.subject(), file);
    compare_names(ours.issuer(), theirs.issuer(), file);

    let mut only_ours = Vec::new();
    macro_rules! extension {
        ($kind:ty, $ours:expr, $absent:expr, $read:expr) => {
            match theirs.get_extension::<$kind>() {
                Ok(found) => assert_eq!(
                    $ours,
                    found.map(|(_, value)| value).map_or($absent, $read),
                    "{file}"
                ),
                Err(_) if $ours == $absent => {}
                Err(_) => only_ours.push(format!("`{}`", stringify!($kind))),
            }
        };
    }
    extension!(BasicConstraints, ours.is_ca(), false, |value| value.ca);
    extension!(KeyUsage, usage_bits(ours), 0, |value| value.0.bits());
    extension!(ExtendedKeyUsage, ours.purposes(), Vec::<String>::new(), |value| {
        value.0.iter().map(ToString::to_string).collect()
    });
    extension!(SubjectKeyIdentifier, ours.key_id(), ours.public_key().key_id(), |value| value
        .0
        .as_bytes()
        .to_vec());
    extension!(
        AuthorityKeyIdentifier,
        ours.authority_key_id().map(<[u8]>::to_vec),
        None,
        |value| { value.key_identifier.map(|id| id.as_bytes().to_vec()) }
    );
    extension!(CrlDistributionPoints, ours.crl_urls(), Vec::<String>::new(), urls);
    only_ours
}

fn compare_names(ours: &Name, theirs: &x509_cert::name::Name, file: &str) {
    assert_eq!(ours.der(), theirs.to_der().unwrap(), "{file}");
    let text = |id: &str| {
        let attribute = theirs.iter().find(|attribute| attribute.oid.to_string() == id)?;
        Some(String::from_utf8_lossy(attribute.value.value()).into_owned())
    };
    let our_texts = [ours.common_name(), ours.country(), ours.state(), ours.organization()];
    assert_eq!(
        our_texts.map(|text| text.map(String::from)),
        ["2.5.4.3", "2.5.4.6", "2.5.4.8", "2.5.4.10"].map(text),
        "{file}"
    );
}

fn compare_crls(ours: &Crl, theirs: &CertificateList) {
    let theirs = &theirs.tbs_cert_list;
    assert_eq!(ours.issuer().der(), theirs.issuer.to_der().unwrap());
    assert_eq!(ours.this_update(), time(theirs.this_update));
    assert_eq!(ours.next_update(), theirs.next_update.map(time));
    let entries = theirs.revoked_certificates.iter().flatten();
    let entries = entries.map(|entry| {
        (Serial::from_bytes(entry.serial_number.as_bytes()), time(entry.revocation_date))
    });
    assert_eq!(*ours.revoked(), entries.collect());
}

/// The manual's words for it.
fn reason(ours: &Certificate, error: der::Error) -> String {
    if ours.serial().as_bytes().len() > 20 {
        "serial of more than 20 bytes".into()
    } else {
        error.to_string()
    }
}

fn urls(points: CrlDistributionPoints) -> Vec<String> {
    let names = points.0.into_iter().flat_map(|point| match point.distribution_point {
        Some(DistributionPointName::FullName(names)) => names,
        _ => Vec::new(),
    });
    let url = |name| match name {
        GeneralName::UniformResourceIdentifier(url) => Some(url.to_string()),
        _ => None,
    };
    names.filter_map(url).collect()
}

fn usage_bits(certificate: &Certificate) -> u16 {
    let names = "digitalSignature nonRepudiation keyEncipherment dataEncipherment keyAgreement \
        keyCertSign cRLSign encipherOnly decipherOnly";
    let set =
        names.split(' ').enumerate().filter(|(_, name)| certificate.key_usage().contains(name));
    set.map(|(bit, _)| 1 << bit).sum()
}

fn time(time: Time) -> Timestamp {
    Timestamp::from_second(time.to_unix_duration().as_secs() as i64).unwrap_or(Timestamp::MAX)
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_x509 = |path: &PathBuf| {
        path.extension().is_some_and(|end| {
            ["pem", "der", "cer", "crt", "crl"].iter().any(|known| end == *known)
        })
    };
    entries
        .flat_map(|path| {
            if path.is_dir() { files_in(&path) } else { Vec::from_iter(Some(path).filter(is_x509)) }
        })
        .collect()
}
