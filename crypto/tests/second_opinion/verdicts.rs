//! Chains with faults, judged by us and by OpenSSL. `MDOC_CHAINS` says how many are drawn.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::sync::LazyLock;

use mdoc_core::{Catalog, SignerRules};
use mdoc_crypto::x509::{Certificate, Crl, Profile, TrustStore};
use openssl::ssl::SslFiletype;
use openssl::stack::Stack;
use openssl::x509::store::{X509Lookup, X509StoreBuilder};
use openssl::x509::verify::{X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509Crl, X509PurposeId, X509StoreContext};
use proptest::prelude::*;
use proptest::test_runner::{Config, TestRunner};

use crate::MANUAL;
use crate::chain::{Chain, KINDS_OF_KEY, MAX_LENGTH, Signed, now};
use crate::faults::{Expect, FAULTS, Fault};

#[test]
fn each_fault_alone_has_its_verdict_and_each_difference_is_in_the_manual() {
    let mut surprises = BTreeSet::new();
    for fault in FAULTS {
        let mut was_applied = false;
        let mut has_differed = false;
        for (profile, length, depth) in every_place() {
            let mut chain = Chain::sound(profile, &vec![0; length]);
            if !fault.apply(&mut chain, depth) {
                continue;
            }
            let (ours, theirs) = verdicts(&chain);
            was_applied = true;
            has_differed |= theirs.is_err();
            let is_as_expected = match fault.expect {
                Expect::Accepted => ours.is_ok() && theirs.is_ok(),
                Expect::Refused => ours.is_err(),
                Expect::Listed(_) => ours.is_ok(),
            };
            if !is_as_expected {
                surprises
                    .insert(format!("{} at {depth}: we {ours:?}, OpenSSL {theirs:?}", fault.name));
            }
        }
        assert!(was_applied, "{}", fault.name);
        if let Expect::Listed(words) = fault.expect {
            surprises
                .extend((!MANUAL.contains(words)).then(|| format!("the manual lacks {words:?}")));
            // Later versions of OpenSSL may come to agree with us.
            if !has_differed {
                println!("OpenSSL accepts {} too", fault.name);
            }
        }
    }
    assert!(surprises.is_empty(), "{}", Vec::from_iter(surprises).join("\n"));
}

#[test]
fn we_accept_no_chain_that_openssl_refuses_but_for_a_listed_reason() {
    let cases = std::env::var("MDOC_CHAINS").map_or(500, |count| count.parse().unwrap());
    let kind = prop_oneof![4 => Just(0), 1 => 0..KINDS_OF_KEY];
    let strategy = (
        prop::sample::select(&PROFILES[..]),
        prop::collection::vec(kind, 2..=MAX_LENGTH),
        prop::collection::vec((any_fault(), any::<prop::sample::Index>()), 0..=4),
    );
    let tally = RefCell::new(BTreeMap::<&str, u32>::new());
    let outcome =
        TestRunner::new(Config::with_cases(cases)).run(&strategy, |(profile, kinds, drawn)| {
            let build = |keep: fn(&Fault) -> bool| {
                let mut chain = Chain::sound(profile, &kinds);
                let mut applied = Vec::new();
                for (number, place) in &drawn {
                    let fault = &FAULTS[*number];
                    let first = place.index(kinds.len());
                    let mut depths = (first..kinds.len()).chain(0..first);
                    if keep(fault) && depths.any(|depth| fault.apply(&mut chain, depth)) {
                        applied.push(fault.name);
                    }
                }
                (verdicts(&chain), applied)
            };
            let ((ours, theirs), applied) = build(|_| true);
            prop_assert!(
                !applied.is_empty() || ours.is_ok() && theirs.is_ok(),
                "{ours:?} {theirs:?}"
            );
            let outcome = match (&ours, &theirs) {
                (Ok(()), Ok(())) => "both accept",
                (Err(_), Err(_)) => "both refuse",
                (Err(_), Ok(())) => "only we refuse",
                (Ok(()), Err(why)) => {
                    // A listed difference must not hide another, so the chain is judged without them.
                    let ((ours, theirs), _) =
                        build(|fault| !matches!(fault.expect, Expect::Listed(_)));
                    prop_assert!(ours.is_err() || theirs.is_ok(), "{applied:?}: {why}, {theirs:?}");
                    "only OpenSSL refuses, for a listed reason"
                }
            };
            *tally.borrow_mut().entry(outcome).or_default() += 1;
            Ok(())
        });
    outcome.unwrap();
    println!("{}, {cases} chains: {:?}", openssl::version::version(), tally.borrow());
    assert!(["both accept", "both refuse"].iter().all(|each| tally.borrow()[each] > cases / 10));
}

/// One refusal settles a chain, so those faults are drawn less often than the others.
fn any_fault() -> impl Strategy<Value = usize> {
    let among = |is_refused: bool| {
        let fits = |number: &usize| (FAULTS[*number].expect == Expect::Refused) == is_refused;
        prop::sample::select((0..FAULTS.len()).filter(fits).collect::<Vec<_>>())
    };
    prop_oneof![2 => among(true), 3 => among(false)]
}

fn every_place() -> impl Iterator<Item = (Profile, usize, usize)> {
    let places = || {
        [2, MAX_LENGTH].into_iter().flat_map(|length| (0..length).map(move |depth| (length, depth)))
    };
    PROFILES
        .into_iter()
        .flat_map(move |profile| places().map(move |(length, depth)| (profile, length, depth)))
}

fn verdicts(chain: &Chain) -> (Result<(), String>, Result<(), String>) {
    let signed = chain.sign();
    let ours = by_us(&signed, chain.profile);
    // OpenSSL stops at the first fault in a CRL, before it has looked at signatures and times.
    let theirs = by_openssl(&signed, chain.profile, false)
        .and_then(|()| by_openssl(&signed, chain.profile, true));
    (ours.map_err(|why| why.to_string()), theirs.map_err(|why| why.to_string()))
}

fn by_us(signed: &Signed, profile: Profile) -> Result<(), Box<dyn Error>> {
    static RULES: LazyLock<SignerRules> =
        LazyLock::new(|| Catalog::built_in().unwrap().signer_rules("org.iso.23220.photoid.1"));
    let chain = signed.chain.iter().map(|der| Certificate::from_der(der));
    let chain = chain.collect::<Result<Vec<_>, _>>()?;
    let crls = signed.crls.iter().map(|der| Crl::from_der(der)).collect::<Result<Vec<_>, _>>()?;
    let trust = TrustStore::new([Certificate::from_der(&signed.root)?]);
    Ok(trust.validate_under(&RULES, &chain, profile, &[], now())?.check_revocation(&crls, now())?)
}

fn by_openssl(signed: &Signed, profile: Profile, with_crls: bool) -> Result<(), Box<dyn Error>> {
    let mut parameters = X509VerifyParam::new()?;
    parameters.set_time(now().as_second());
    // 112 bits: no SHA-1, and no RSA below 2,048.
    parameters.set_auth_level(2);
    parameters.set_flags(X509VerifyFlags::POLICY_CHECK)?;
    match profile {
        Profile::TlsServer => parameters.set_purpose(X509PurposeId::SSL_SERVER)?,
        Profile::TlsClient => parameters.set_purpose(X509PurposeId::SSL_CLIENT)?,
        _ => {}
    }
    let mut store = X509StoreBuilder::new()?;
    store.add_cert(X509::from_der(&signed.root)?)?;
    if with_crls {
        parameters.set_flags(X509VerifyFlags::CRL_CHECK | X509VerifyFlags::CRL_CHECK_ALL)?;
        let pem = signed.crls.iter().map(|der| X509Crl::from_der(der)?.to_pem());
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, pem.collect::<Result<Vec<_>, _>>()?.concat())?;
        store.add_lookup(X509Lookup::file())?.load_crl_file(&file, SslFiletype::PEM)?;
    }
    store.set_param(&parameters)?;
    let mut others = Stack::new()?;
    for der in &signed.chain[1..] {
        others.push(X509::from_der(der)?)?;
    }
    let leaf = X509::from_der(&signed.chain[0])?;
    let refusal = X509StoreContext::new()?.init(&store.build(), &leaf, &others, |context| {
        let is_valid = context.verify_cert()?;
        // It also wants a CRL for the root, which it comes to last, and which we do not look up.
        let is_of_root = with_crls && context.error_depth() as usize == signed.chain.len();
        Ok((!is_valid && !is_of_root).then(|| context.error()))
    })?;
    refusal.map_or(Ok(()), |why| Err(why.into()))
}

const PROFILES: [Profile; 3] = [Profile::DocumentSigner, Profile::TlsServer, Profile::TlsClient];
