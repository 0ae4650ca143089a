//! Every kind of thing that can be wrong, or merely unusual, in a chain and its CRLs.

use mdoc_crypto::testing::{day, encoded_name};
use mdoc_crypto::x509::Profile;

use self::Expect::{Accepted, Listed, Refused};
use self::Place::{Any, Ca, Intermediate, Issued, Leaf, Root};
use crate::chain::*;
use crate::der::{self, Extensions, hex, oid, point, sequence, tagged};

pub struct Fault {
    pub name: &'static str,
    pub expect: Expect,
    place: Place,
    change: fn(&mut At),
}

/// What becomes of a chain that has only this fault.
#[derive(Clone, Copy, PartialEq)]
pub enum Expect {
    /// By both.
    Accepted,
    /// By us, whatever OpenSSL says.
    Refused,
    /// We accept it and OpenSSL may not, which the manual explains under these words.
    Listed(&'static str),
}

#[derive(Clone, Copy)]
enum Place {
    Any,
    Leaf,
    Intermediate,
    Root,
    Ca,
    /// Any but the root.
    Issued,
}

impl Fault {
    /// Gives whether it could be applied to that certificate of this chain.
    pub fn apply(&self, chain: &mut Chain, depth: usize) -> bool {
        let is_leaf = depth == 0;
        let is_root = depth == chain.links.len() - 1;
        let applies = match self.place {
            Any => true,
            Leaf => is_leaf,
            Intermediate => !is_leaf && !is_root,
            Root => is_root,
            Ca => !is_leaf,
            Issued => !is_root,
        };
        let mut at = At { chain, depth, applies };
        if applies {
            (self.change)(&mut at);
        }
        at.applies
    }
}

/// One certificate of a chain.
struct At<'a> {
    chain: &'a mut Chain,
    depth: usize,
    applies: bool,
}

impl At<'_> {
    fn link(&mut self) -> &mut Link {
        &mut self.chain.links[self.depth]
    }

    fn set(&mut self, id: &'static str, critical: bool, value: &str) {
        self.link().extensions.set(id, critical, hex(value));
    }

    fn set_purposes(&mut self, id: &str) {
        self.link().extensions.set(PURPOSES, false, sequence(&[oid(id)]));
    }

    fn rename(&mut self, country: &str, state: Option<&str>) {
        self.chain.rename(self.depth, country, state);
    }

    fn only_if(&mut self, holds: bool, change: impl FnOnce(&mut Self)) {
        self.applies = holds;
        if holds {
            change(self);
        }
    }

    /// A CA that has neither is a fault of its own.
    fn remove_one_of(&mut self, id: &str, other: &str) {
        let has_other = self.depth == 0 || self.link().extensions.has(other);
        self.only_if(has_other, |at| at.link().extensions.remove(id));
    }

    /// Readers' CAs have no country or state to keep to.
    fn of_an_issuer(&mut self, change: impl FnOnce(&mut Self)) {
        self.only_if(self.chain.profile != Profile::TlsClient, change);
    }

    fn crl(&mut self, change: impl FnOnce(&mut RevocationList)) {
        if let Some(crl) = &mut self.link().crl {
            change(crl);
        }
    }

    fn scope(&mut self, critical: bool, parts: &[Vec<u8>]) {
        self.crl(|crl| crl.extensions.set(ISSUING_POINT, critical, sequence(parts)));
    }

    /// Whichever of `onlyContainsUserCerts` and `onlyContainsCACerts` does or does not fit.
    fn only_kind(&self, fits: bool) -> Vec<u8> {
        hex(if (self.depth == 0) == fits { "8101ff" } else { "8201ff" })
    }

    /// A certificate that has been listed keeps its serial, or it would no longer be revoked.
    fn renumber(&mut self, serial: &str) {
        let has_entries = self.link().crl.as_ref().is_some_and(|crl| crl.entries.len() > 1);
        self.only_if(!has_entries, |at| at.link().serial = hex(serial));
    }

    fn revoke(&mut self, entry: &[(&'static str, bool, &str)]) {
        let serial = self.link().serial.clone();
        self.list(serial, entry);
    }

    fn list(&mut self, serial: Vec<u8>, entry: &[(&'static str, bool, &str)]) {
        let entry = entry.iter().map(|&(id, critical, value)| (id, critical, hex(value)));
        self.crl(|crl| crl.entries.insert(0, (serial, Extensions(entry.collect()))));
    }
}

const fn fault(name: &'static str, place: Place, expect: Expect, change: fn(&mut At)) -> Fault {
    Fault { name, expect, place, change }
}

#[rustfmt::skip]
pub const FAULTS: &[Fault] = &[
    // Signatures and keys.
    fault("damaged signature", Issued, Refused, |at| at.link().signature = Signature::Damaged),
    fault("signed by another key", Issued, Refused, |at| at.link().signature = Signature::ByAnotherKey),
    fault("signed with SHA-1", Issued, Refused, |at| at.link().signature = Signature::Sha1),
    fault("two algorithms", Any, Refused, |at| at.link().signature = Signature::OtherInnerAlgorithm),
    fault("two sets of parameters", Any, Refused, |at| at.link().signature = Signature::OtherInnerParameters),
    fault("a root's own signature is damaged", Root, Accepted, |at| at.link().signature = Signature::Damaged),
    fault("RSA of 1,024 bits", Any, Refused, |at| at.link().key = &SHORT_RSA),
    fault("a curve of 192 bits", Any, Refused, |at| at.link().key = &SHORT_CURVE),
    // Times.
    fault("expired", Any, Refused, |at| at.link().not_after = der::time(in_seconds(-1))),
    fault("not yet valid", Any, Refused, |at| at.link().not_before = der::time(in_seconds(1))),
    fault("in its first second", Any, Accepted, |at| at.link().not_before = der::time(now())),
    fault("in its last second", Any, Listed("last second"), |at| at.link().not_after = der::time(now())),
    fault("no end", Any, Accepted, |at| at.link().not_after = tagged(0x18, b"99991231235959Z")),
    fault("ended in 1950", Any, Refused, |at| at.link().not_after = tagged(0x17, b"500101000000Z")),
    fault("ends on 30 February", Any, Refused, |at| at.link().not_after = tagged(0x17, b"300230000000Z")),
    fault("a time without seconds", Any, Listed("without seconds"), |at| at.link().not_after = tagged(0x17, b"3001010000Z")),
    fault("a time with a fraction", Any, Listed("with a fraction"), |at| at.link().not_after = tagged(0x18, b"20500101000000.5Z")),
    // Names.
    fault("another issuer", Issued, Refused, |at| at.link().issuer = name(9, "ZZ", Some("ZZ-A"))),
    fault("the issuer in capitals", Issued, Accepted, |at| {
        let above = format!("LEVEL  {}", at.depth + 1);
        at.link().issuer = encoded_name(&[("2.5.4.6", 0x13, "zz"), ("2.5.4.8", 0x13, "ZZ-A"), ("2.5.4.3", 0x13, &above)]);
    }),
    fault("the issuer with another kind of space", Issued, Listed("beyond ASCII"), |at| {
        let above = format!("Level\u{A0}{}", at.depth + 1);
        at.link().issuer = encoded_name(&[("2.5.4.6", 0x13, "ZZ"), ("2.5.4.8", 0x0C, "ZZ-A"), ("2.5.4.3", 0x0C, &above)]);
    }),
    fault("the issuer's attributes in one set", Issued, Refused, |at| {
        let pair = |id, tag, text: &str| sequence(&[oid(id), tagged(tag, text.as_bytes())]);
        let above = format!("Level {}", at.depth + 1);
        let pairs = [pair("2.5.4.6", 0x13, "ZZ"), pair("2.5.4.8", 0x0C, "ZZ-A"), pair("2.5.4.3", 0x0C, &above)];
        at.link().issuer = sequence(&[tagged(0x31, &pairs.concat())]);
    }),
    fault("another country", Any, Refused, |at| at.of_an_issuer(|at| at.rename("XA", Some("ZZ-A")))),
    fault("another state", Any, Refused, |at| at.of_an_issuer(|at| at.rename("ZZ", Some("ZZ-B")))),
    fault("no state", Any, Accepted, |at| at.rename("ZZ", None)),
    fault("an intermediate is not sent", Intermediate, Refused, |at| at.link().is_sent = false),
    // What a CA may do.
    fault("no CA", Ca, Refused, |at| at.set(CONSTRAINTS, true, "3000")),
    fault("an intermediate without constraints", Intermediate, Refused, |at| at.link().extensions.remove(CONSTRAINTS)),
    fault("a root without constraints", Root, Accepted, |at| at.remove_one_of(CONSTRAINTS, KEY_USAGE)),
    fault("a root without constraints or usage", Root, Listed("neither basic constraints nor key usage"), |at| {
        at.link().extensions.remove(CONSTRAINTS);
        at.link().extensions.remove(KEY_USAGE);
    }),
    fault("a root of version 1", Root, Accepted, |at| (at.link().version, at.link().extensions) = (1, Extensions::default())),
    fault("an intermediate of version 1", Intermediate, Refused, |at| (at.link().version, at.link().extensions) = (1, Extensions::default())),
    fault("may not sign certificates", Ca, Refused, |at| at.set(KEY_USAGE, true, "03020102")),
    fault("may not sign CRLs", Ca, Refused, |at| at.set(KEY_USAGE, true, "03020204")),
    fault("a path length that fits", Ca, Accepted, |at| at.set(CONSTRAINTS, true, &format!("30060101ff0201{:02x}", at.depth - 1))),
    fault("a path length one too short", Ca, Refused, |at| {
        at.only_if(at.depth > 1, |at| at.set(CONSTRAINTS, true, &format!("30060101ff0201{:02x}", at.depth - 2)));
    }),
    fault("a negative path length", Ca, Refused, |at| at.set(CONSTRAINTS, true, "30060101ff0201ff")),
    fault("TRUE as 01", Ca, Accepted, |at| at.set(CONSTRAINTS, true, "3003010101")),
    fault("name constraints", Ca, Refused, |at| at.set("2.5.29.30", false, "3011a00f300d820b6578616d706c652e636f6d")),
    fault("critical policy constraints", Ca, Refused, |at| at.set("2.5.29.36", true, "3003800100")),
    fault("policy constraints", Ca, Listed("policy constraints"), |at| at.set("2.5.29.36", false, "3003800100")),
    fault("an intermediate for e-mail", Intermediate, Refused, |at| at.set_purposes(EMAIL)),
    fault("an intermediate for any purpose", Intermediate, Listed("anyExtendedKeyUsage"), |at| at.set_purposes("2.5.29.37.0")),
    fault("a root for e-mail", Root, Listed("root's extended key usage"), |at| at.set_purposes(EMAIL)),
    // What a leaf is for.
    fault("a leaf for e-mail", Leaf, Refused, |at| at.set_purposes(EMAIL)),
    fault("a leaf for any purpose", Leaf, Refused, |at| at.set_purposes("2.5.29.37.0")),
    fault("a leaf without a purpose", Leaf, Refused, |at| at.link().extensions.remove(PURPOSES)),
    fault("a reader with ISO's purpose alone", Leaf, Listed("1.0.18013.5.1.9"), |at| {
        at.only_if(at.chain.profile == Profile::TlsClient, |at| at.set_purposes("1.0.18013.5.1.9"));
    }),
    fault("a leaf that may not sign", Leaf, Refused, |at| at.set(KEY_USAGE, true, "03020520")),
    fault("no key usage", Any, Accepted, |at| at.remove_one_of(KEY_USAGE, CONSTRAINTS)),
    fault("a leaf that is a CA", Leaf, Refused, |at| at.set(CONSTRAINTS, true, "30030101ff")),
    // Extensions.
    fault("an unknown extension", Any, Accepted, |at| at.set(UNKNOWN, false, "0500")),
    fault("an unknown critical extension", Any, Refused, |at| at.set(UNKNOWN, true, "0500")),
    fault("an extension twice", Any, Refused, |at| at.link().extensions.0.extend(vec![(KEY_USAGE, true, hex("03020186")); 2])),
    fault("malformed key usage", Any, Refused, |at| at.set(KEY_USAGE, false, "0500")),
    fault("malformed constraints", Any, Refused, |at| at.set(CONSTRAINTS, false, "0500")),
    fault("malformed purposes", Issued, Refused, |at| at.set(PURPOSES, false, "0500")),
    fault("malformed critical names", Any, Refused, |at| at.set("2.5.29.17", true, "0500")),
    fault("malformed names", Any, Listed("malformed extension"), |at| at.set("2.5.29.17", false, "0500")),
    fault("malformed CRL points", Any, Listed("malformed extension"), |at| at.set(CRL_POINTS, false, "0500")),
    fault("no key identifiers", Any, Accepted, |at| [SUBJECT_KEY_ID, AUTHORITY_KEY_ID].into_iter().for_each(|id| at.link().extensions.remove(id))),
    fault("another key identifier", Issued, Listed("key identifier"), |at| at.link().extensions.set(AUTHORITY_KEY_ID, false, authority_key_id(9))),
    fault("a critical key identifier", Any, Listed("marked critical"), |at| at.link().extensions.0.iter_mut().for_each(|each| each.1 |= each.0 == SUBJECT_KEY_ID)),
    fault("a negative serial", Any, Accepted, |at| at.renumber("02028001")),
    fault("a padded serial", Any, Listed("not DER"), |at| at.renumber("0203000001")),
    // Revocation.
    fault("revoked", Issued, Refused, |at| at.revoke(&[])),
    fault("on hold", Issued, Refused, |at| at.revoke(&[(REASON, false, "0a0106")])),
    fault("revoked with a negative serial", Issued, Refused, |at| { at.link().serial = hex("02028001"); at.revoke(&[]) }),
    fault("revoked with a padded serial", Issued, Refused, |at| { at.link().serial = hex("020101"); at.list(hex("02020001"), &[]) }),
    fault("another serial is revoked", Issued, Accepted, |at| at.list(hex("02017e"), &[(REASON, false, "0a0101")])),
    fault("another serial is revoked, and padded", Issued, Listed("not DER"), |at| at.list(hex("0202007c"), &[])),
    fault("no CRL", Issued, Refused, |at| at.link().crl = None),
    fault("a stale CRL", Issued, Refused, |at| at.crl(|crl| crl.next_update = Some(in_seconds(-1)))),
    fault("a CRL in its last second", Issued, Listed("last second"), |at| at.crl(|crl| crl.next_update = Some(now()))),
    fault("a CRL without an end", Issued, Refused, |at| at.crl(|crl| crl.next_update = None)),
    fault("a CRL from tomorrow", Issued, Refused, |at| at.crl(|crl| crl.this_update = day(1))),
    fault("a CRL from a fast clock", Issued, Listed("five minutes"), |at| at.crl(|crl| crl.this_update = in_seconds(60))),
    fault("a damaged CRL", Issued, Refused, |at| at.crl(|crl| crl.signature = Signature::Damaged)),
    fault("a CRL by another key", Issued, Refused, |at| at.crl(|crl| crl.signature = Signature::ByAnotherKey)),
    fault("a CRL with SHA-1", Issued, Refused, |at| at.crl(|crl| crl.signature = Signature::Sha1)),
    fault("a CRL with two algorithms", Issued, Refused, |at| at.crl(|crl| crl.signature = Signature::OtherInnerAlgorithm)),
    fault("a CRL of another issuer", Issued, Refused, |at| at.crl(|crl| crl.issuer = name(9, "ZZ", None))),
    fault("a CRL with another key identifier", Issued, Listed("key identifier"), |at| at.crl(|crl| crl.extensions.set(AUTHORITY_KEY_ID, false, authority_key_id(9)))),
    fault("a CRL without extensions", Issued, Accepted, |at| at.crl(|crl| crl.extensions = Extensions::default())),
    fault("a CRL with a critical extension", Issued, Refused, |at| at.crl(|crl| crl.extensions.set(UNKNOWN, true, hex("0500")))),
    fault("a CRL with a critical entry", Issued, Refused, |at| at.list(hex("02017d"), &[(UNKNOWN, true, "0500")])),
    fault("a delta CRL", Issued, Refused, |at| at.crl(|crl| crl.extensions.set(DELTA, true, hex("020106")))),
    fault("a delta CRL that is not marked", Issued, Refused, |at| at.crl(|crl| crl.extensions.set(DELTA, false, hex("020106")))),
    // The scope of a CRL.
    fault("its own point", Issued, Accepted, |at| at.scope(true, &[point(CRL_URL), at.only_kind(true)])),
    fault("its own point, not marked", Issued, Accepted, |at| at.scope(false, &[point(CRL_URL)])),
    fault("another point", Issued, Refused, |at| at.scope(true, &[point("http://crl.example.com/2.crl")])),
    fault("another point, not marked", Issued, Refused, |at| at.scope(false, &[point("http://crl.example.com/2.crl")])),
    fault("a point, and the certificate names none", Issued, Refused, |at| { at.scope(true, &[point(CRL_URL)]); at.link().extensions.remove(CRL_POINTS) }),
    fault("the other kind of certificate", Issued, Refused, |at| at.scope(false, &[at.only_kind(false)])),
    fault("some reasons", Issued, Refused, |at| at.scope(false, &[point(CRL_URL), hex("83020640")])),
    fault("an indirect CRL", Issued, Refused, |at| at.scope(false, &[point(CRL_URL), hex("8401ff")])),
    fault("attribute certificates", Issued, Refused, |at| at.scope(false, &[hex("8501ff")])),
    fault("a malformed scope", Issued, Refused, |at| at.crl(|crl| crl.extensions.set(ISSUING_POINT, false, hex("0500")))),
    fault("the certificate's point is for some reasons", Issued, Listed("for some reasons"), |at| {
        at.link().extensions.set(CRL_POINTS, false, sequence(&[sequence(&[point(CRL_URL), hex("81020640")])]));
    }),
];

const EMAIL: &str = "1.3.6.1.5.5.7.3.4";
const UNKNOWN: &str = "1.3.6.1.4.1.32473.1";
const REASON: &str = "2.5.29.21";
const DELTA: &str = "2.5.29.27";
const ISSUING_POINT: &str = "2.5.29.28";
