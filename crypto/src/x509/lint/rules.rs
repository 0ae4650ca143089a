//! The catalogue of lint rules.

use super::Level::{self, Error, Warning};

/// A lint rule.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Rule {
    /// Its id. `X` stands for an extension: aki, ski, ku, eku, bc, ian, san, crldp, aia or policies.
    pub id: &'static str,
    /// How much it matters.
    pub level: Level,
    /// What to do about a finding.
    pub remedy: &'static str,
}

pub(super) fn find(id: &str) -> Option<&'static Rule> {
    let id = id.split('(').next()?;
    let in_general = format!("X.{}", id.rsplit('.').next()?);
    RULES.iter().find(|rule| rule.id == id).or_else(|| RULES.iter().find(|r| r.id == in_general))
}

const fn rule(id: &'static str, level: Level, remedy: &'static str) -> Rule {
    Rule { id, level, remedy }
}

/// Every rule.
#[rustfmt::skip]
pub const RULES: &[Rule] = &[
    rule("der", Error, "Issue it again with an encoder that writes DER."),
    rule("version", Error, "Issue a version 3 certificate."),
    rule("serial.not_positive", Error, "Clear the serial's top bit."),
    rule("serial.too_long", Error, "Use at most 20 octets, counting a leading 00."),
    rule("serial.too_short", Error, "Draw at least 63 random bits; 20 octets is best."),
    rule("serial.under_71_bits", Warning, "Draw at least 71 random bits."),
    rule("sigalg.not_allowed", Error, "Sign with ECDSA and SHA-256, SHA-384 or SHA-512."),
    rule("sigalg.mismatch", Error, "Name the same algorithm inside and outside."),
    rule("sigalg.params", Error, "Leave the parameters out; even NULL is wrong."),
    rule("key.not_allowed", Error, "Use a key on one of the profile's named curves."),
    rule("key.compressed", Error, "Encode the point uncompressed."),
    rule("validity.too_long", Error, "Shorten the validity."),
    rule("validity.order", Error, "Put notAfter after notBefore."),
    rule("validity.encoding", Error, "Use UTCTime through 2049 and GeneralizedTime after, with seconds and Z."),
    rule("profile.withdrawn", Warning, "Lint it under the first edition, which server retrieval follows."),
    rule("ext.forbidden", Error, "Remove the extension."),
    rule("ext.extra_critical", Error, "Remove the extension, or make it non-critical."),
    rule("ext.duplicate", Error, "Keep one of the two."),
    rule("X.missing", Error, "Add the extension."),
    rule("X.criticality", Error, "Change the extension's critical flag."),
    rule("X.malformed", Error, "Encode the value as RFC 5280 defines it, wrapped once."),
    rule("ski.not_sha1", Error, "Use the whole SHA-1 of the public key's bits."),
    rule("aki.no_keyid", Error, "Put the issuer's subject key identifier in it."),
    rule("ku.bits", Error, "Set exactly the profile's bits."),
    rule("eku.purpose", Error, "Add the profile's purpose."),
    rule("eku.extra", Warning, "Give each key one purpose; some verifiers refuse a second."),
    rule("eku.generic_missing", Warning, "Add it if your verifiers accept a second purpose."),
    rule("bc.not_ca", Error, "Set cA to true."),
    rule("bc.pathlen", Error, "Set pathLenConstraint to 0."),
    rule("ian.no_contact", Error, "Add the issuer's e-mail address or URL."),
    rule("ian.syntax", Warning, "Write local@domain, or an absolute URL in ASCII."),
    rule("san.no_dns", Error, "Add the server's host name."),
    rule("crldp.no_uri", Error, "Name the CRL by its URL."),
    rule("crldp.reasons_or_issuer", Error, "Leave out reasons and cRLIssuer."),
    rule("crldp.syntax", Warning, "Write an absolute URL in ASCII, without spaces."),
    rule("root.not_self_issued", Error, "Copy the subject into the issuer, byte for byte."),
    rule("root.bad_signature", Error, "Sign the root with its own key."),
    rule("root.has_eku", Warning, "Leave extended key usage out of a root."),
    rule("leaf.is_ca", Error, "Leave out basic constraints."),
    rule("leaf.self_signed", Error, "Have the CA issue it."),
    rule("name.c_missing", Error, "Add the country."),
    rule("name.c_type", Error, "Encode the country as PrintableString."),
    rule("name.c_format", Error, "Use the upper-case ISO 3166-1 alpha-2 code."),
    rule("name.c_unassigned", Warning, "Use an assigned code outside tests."),
    rule("name.st_format", Warning, "Use the ISO 3166-2 code, such as US-CA, since issuing_jurisdiction must equal it."),
    rule("name.cn_missing", Error, "Add a common name."),
    rule("name.o_missing", Error, "Add the provider's registered name."),
    rule("name.serial_type", Error, "Encode serialNumber as PrintableString."),
    rule("name.string_type", Error, "Use PrintableString or UTF8String."),
    rule("name.utf8_required", Error, "Encode O and CN as UTF8String."),
    rule("chain.issuer_bytes", Error, "Copy the CA's subject as encoded; do not rebuild it from text."),
    rule("chain.aki", Error, "Copy the CA's subject key identifier."),
    rule("chain.signature", Error, "Check that this is the right issuer; several roots can share a name."),
    rule("chain.country", Error, "Use the root's country."),
    rule("chain.state", Error, "Repeat the root's state."),
    rule("chain.state_only_in_leaf", Warning, "Give a state to both or to neither; some verifiers insist."),
    rule("chain.outlives_issuer", Warning, "Shorten the validity, or roll the root over first."),
    rule("chain.same_key", Warning, "Make a new key: each key has one purpose."),
    rule("link.issuer", Error, "Issue the link under the old root's name, key and key identifier."),
    rule("link.subject", Error, "Copy the new root's subject, byte for byte."),
    rule("link.key", Error, "Certify the new root's key."),
    rule("link.not_after", Error, "End the link no later than the old root."),
    rule("link.san", Error, "Put the new root's name in the subject alternative name."),
    rule("crl.version", Error, "Issue a version 2 CRL."),
    rule("crl.issuer", Error, "Issue the CRL under the CA's own name and key."),
    rule("crl.next_update", Error, "Add nextUpdate."),
    rule("crl.over_90_days", Warning, "Issue a CRL at least every 90 days."),
    rule("crl.empty_list", Error, "Leave out revokedCertificates when nothing is revoked."),
    rule("crl.entry_extension", Error, "List only the serial and the date, with no reason code."),
    rule("crl.aki", Error, "Add a non-critical authority key identifier with the CA's key identifier."),
    rule("crl.number", Error, "Add a non-critical CRL number."),
    rule("crl.extra_extension", Error, "Keep only the authority key identifier and the CRL number."),
];
