//! The one shape of XML signature that lists have: enveloped XAdES over the whole document.
//!
//! Everything else that XMLDSig allows is refused, since it lets a sound signature cover one part of
//! a file while a reader believes another.

use std::collections::HashSet;

use mdoc_core::encoding::{from_any_base64, quoted};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::scheme::Scheme;
use mdoc_crypto::x509::{Certificate, MAX_CHAIN_LENGTH};

use super::tree::{Element, Name, TSL, Tree};
use crate::ListError;
use crate::etsi::list::read_certificate;

/// Gives the signer that `choose` takes from those sent, and the canonical text that it signed.
pub fn verify(
    text: &str,
    choose: impl FnOnce(Vec<Certificate>) -> Result<Certificate, ListError>,
) -> Result<(Certificate, String), ListError> {
    let tree = Tree::parse(text)?;
    let signature = only_signature(&tree)?;
    check_unique_ids(&tree)?;
    check_nothing_is_smuggled(&tree, signature)?;
    let signed_info = signature.one(ds("SignedInfo"))?;
    let properties = signed_properties(signature)?;
    let references = References::read(signed_info, tree.root()?, signature, properties)?;
    let signer = choose(sent_certificates(signature)?)?;

    check_signature_value(&tree, signature, signed_info, &signer)?;
    let content = references.whole.check(&tree, Some(signature), "the list")?;
    references.properties.check(&tree, None, "SignedProperties")?;
    references.key_info.map(|key_info| key_info.check(&tree, None, "KeyInfo")).transpose()?;
    check_signing_certificate(properties, &signer)?;
    Ok((signer, String::from_utf8(content).map_err(crate::unwrap::unreadable)?))
}

/// The certificates that came with the signature, unverified.
pub fn certificates(text: &str) -> Result<Vec<Certificate>, ListError> {
    sent_certificates(only_signature(&Tree::parse(text)?)?)
}

fn only_signature<'t>(tree: &'t Tree) -> Result<Element<'t>, ListError> {
    match tree.all_elements().filter(|each| each.is(ds("Signature"))).count() {
        0 => Err(refuse("there is none")),
        1 => tree.root()?.optional(ds("Signature"))?.ok_or(refuse("it is not a child of the root")),
        _ => Err(ListError::Ambiguous("it has more than one Signature".into())),
    }
}

fn check_unique_ids(tree: &Tree) -> Result<(), ListError> {
    let mut seen = HashSet::new();
    match tree.all_elements().flat_map(Element::identifiers).find(|id| !seen.insert(*id)) {
        Some(id) => Err(ListError::Ambiguous(format!("two elements have the Id {}", quoted(id)))),
        None => Ok(()),
    }
}

/// No digest covers the inside of the signature. We would not read it, but other software might.
fn check_nothing_is_smuggled(tree: &Tree, signature: Element) -> Result<(), ListError> {
    match tree.all_elements().find(|each| each.namespace() == TSL && each.is_within(signature)) {
        Some(smuggled) => Err(refuse(format!(
            "it hides the element {}, which nothing signs",
            quoted(smuggled.local_name())
        ))),
        None => Ok(()),
    }
}

fn signed_properties(signature: Element<'_>) -> Result<Element<'_>, ListError> {
    signature.one(ds("Object"))?.one(xades("QualifyingProperties"))?.one(xades("SignedProperties"))
}

fn sent_certificates(signature: Element) -> Result<Vec<Certificate>, ListError> {
    let data = signature.items(ds("KeyInfo"), ds("X509Data"))?;
    let sent = data.flat_map(|data| data.each(ds("X509Certificate"))).take(MAX_CHAIN_LENGTH);
    let read = |element: Element| {
        read_certificate(&element.text()).map_err(|why| refuse(format!("in KeyInfo, {why}")))
    };
    let certificates = sent.map(read).collect::<Result<Vec<_>, _>>()?;
    if certificates.is_empty() {
        return Err(refuse("it has no certificate; KeyValue and RetrievalMethod give no key"));
    }
    Ok(certificates)
}

fn check_signature_value(
    tree: &Tree,
    signature: Element,
    signed_info: Element,
    signer: &Certificate,
) -> Result<(), ListError> {
    let method = algorithm(signed_info.one(ds("SignatureMethod"))?);
    let scheme = scheme_of(method)?;
    if !scheme.suits(signer.public_key()) {
        let key = signer.public_key();
        return Err(refuse(format!("the signer's {key} key is too short or unfit for {method}")));
    }
    let prefixes = exclusive_prefixes(signed_info.one(ds("CanonicalizationMethod"))?)?;
    let message = tree.canonical(Some(signed_info), None, &prefixes)?;
    let value = base64_in(signature.one(ds("SignatureValue"))?)?;
    match scheme.verifies(signer.public_key(), &message, &value) {
        true => Ok(()),
        false => Err(ListError::Altered("SignedInfo or its SignatureValue")),
    }
}

/// `KeyInfo` need not be signed, so the signed properties must name the same certificate.
fn check_signing_certificate(properties: Element, signer: &Certificate) -> Result<(), ListError> {
    let properties = properties.one(xades("SignedSignatureProperties"))?;
    let named = match properties.optional(xades("SigningCertificateV2"))? {
        Some(named) => named,
        None => properties.one(xades("SigningCertificate"))?,
    };
    for certificate in named.each(xades("Cert")) {
        if Digest::read(certificate.one(xades("CertDigest"))?)?.is_of(signer.der()) {
            return Ok(());
        }
    }
    Err(refuse("its signed properties name another certificate than the one in KeyInfo"))
}

struct References<'t> {
    whole: Reference<'t>,
    properties: Reference<'t>,
    key_info: Option<Reference<'t>>,
}

impl<'t> References<'t> {
    /// A target is found by its place, and its `Id` only has to agree.
    fn read(
        signed_info: Element<'t>,
        root: Element<'t>,
        signature: Element<'t>,
        signed_properties: Element<'t>,
    ) -> Result<Self, ListError> {
        let key_info_element = signature.optional(ds("KeyInfo"))?;
        let mut whole = None;
        let mut properties = None;
        let mut key_info = None;
        for reference in signed_info.each(ds("Reference")) {
            let uri = reference.attribute("URI").ok_or(refuse("a reference has no URI"))?;
            let id = uri.strip_prefix('#');
            let names = |target: Element| id.is_some() && id == target.attribute("Id");
            let (slot, target, is_enveloping) = if uri.is_empty() {
                (&mut whole, None, true)
            } else if names(root) {
                (&mut whole, Some(root), true)
            } else if names(signed_properties) {
                (&mut properties, Some(signed_properties), false)
            } else if key_info_element.is_some_and(names) {
                (&mut key_info, key_info_element, false)
            } else if id.is_some() {
                let uri = quoted(uri);
                return Err(refuse(format!("it refers to {uri}, which is not the whole list")));
            } else {
                return Err(refuse(format!("it refers to {}, outside the file", quoted(uri))));
            };
            if slot.replace(Reference::read(reference, target, is_enveloping)?).is_some() {
                return Err(ListError::Ambiguous("two references have one target".into()));
            }
        }
        Ok(Self {
            whole: whole.ok_or(refuse("no reference covers the whole list"))?,
            properties: properties.ok_or(refuse("no reference covers its SignedProperties"))?,
            key_info,
        })
    }
}

struct Reference<'t> {
    /// `None` is the whole document.
    target: Option<Element<'t>>,
    inclusive_prefixes: Vec<&'t str>,
    digest: Digest,
}

impl<'t> Reference<'t> {
    fn read(
        reference: Element<'t>,
        target: Option<Element<'t>>,
        is_enveloping: bool,
    ) -> Result<Self, ListError> {
        let transforms: Vec<Element> =
            reference.items(ds("Transforms"), ds("Transform"))?.collect();
        let names: Vec<&str> = transforms.iter().copied().map(algorithm).collect();
        if let Some(other) = names.iter().find(|name| ![ENVELOPED, EXCLUSIVE].contains(name)) {
            return Err(refuse(format!("it has the transform {}", quoted(other))));
        }
        let wanted: &[&str] = if is_enveloping { &[ENVELOPED, EXCLUSIVE] } else { &[EXCLUSIVE] };
        let last = transforms.last().filter(|_| names == wanted);
        let last = last.ok_or(refuse("a reference lacks a transform, or has them out of order"))?;
        let inclusive_prefixes = exclusive_prefixes(*last)?;
        Ok(Self { target, inclusive_prefixes, digest: Digest::read(reference)? })
    }

    /// Gives the bytes that were digested.
    fn check(
        &self,
        tree: &Tree,
        without: Option<Element>,
        what: &'static str,
    ) -> Result<Vec<u8>, ListError> {
        let canonical = tree.canonical(self.target, without, &self.inclusive_prefixes)?;
        if self.digest.is_of(&canonical) { Ok(canonical) } else { Err(ListError::Altered(what)) }
    }
}

struct Digest(Hash, Vec<u8>);

impl Digest {
    fn read(parent: Element) -> Result<Self, ListError> {
        let hash = match algorithm(parent.one(ds("DigestMethod"))?) {
            "http://www.w3.org/2001/04/xmlenc#sha256" => Hash::Sha256,
            "http://www.w3.org/2001/04/xmldsig-more#sha384" => Hash::Sha384,
            "http://www.w3.org/2001/04/xmlenc#sha512" => Hash::Sha512,
            other => return Err(ListError::Unsupported(format!("the digest {}", quoted(other)))),
        };
        Ok(Self(hash, base64_in(parent.one(ds("DigestValue"))?)?))
    }

    fn is_of(&self, bytes: &[u8]) -> bool {
        self.0.digest(bytes) == self.1
    }
}

fn scheme_of(method: &str) -> Result<Scheme, ListError> {
    let of_2001 = method.strip_prefix("http://www.w3.org/2001/04/xmldsig-more#");
    let of_2007 = method.strip_prefix("http://www.w3.org/2007/05/xmldsig-more#");
    Ok(match (of_2001, of_2007) {
        (Some("rsa-sha256"), _) => Scheme::RsaPkcs1(Hash::Sha256),
        (Some("rsa-sha384"), _) => Scheme::RsaPkcs1(Hash::Sha384),
        (Some("rsa-sha512"), _) => Scheme::RsaPkcs1(Hash::Sha512),
        (Some("ecdsa-sha256"), _) => Scheme::Ecdsa(Hash::Sha256),
        (Some("ecdsa-sha384"), _) => Scheme::Ecdsa(Hash::Sha384),
        (Some("ecdsa-sha512"), _) => Scheme::Ecdsa(Hash::Sha512),
        (_, Some("sha256-rsa-MGF1")) => Scheme::RsaPss(Hash::Sha256),
        (_, Some("sha384-rsa-MGF1")) => Scheme::RsaPss(Hash::Sha384),
        (_, Some("sha512-rsa-MGF1")) => Scheme::RsaPss(Hash::Sha512),
        _ => return Err(ListError::Unsupported(format!("the algorithm {}", quoted(method)))),
    })
}

/// The prefixes that a method of exclusive canonicalisation declares even where they are not used.
fn exclusive_prefixes(method: Element<'_>) -> Result<Vec<&str>, ListError> {
    if algorithm(method) != EXCLUSIVE {
        return Err(refuse(format!("it is canonicalised by {}", quoted(algorithm(method)))));
    }
    let inclusive = method.optional((EXCLUSIVE, "InclusiveNamespaces"))?;
    let list = inclusive.and_then(|each| each.attribute("PrefixList")).unwrap_or_default();
    let prefixes: Vec<&str> = list.split_ascii_whitespace().collect();
    if prefixes.len() > MAX_PREFIXES || list.len() > MAX_PREFIX_LIST_BYTES {
        return Err(refuse(format!(
            "its PrefixList is too long: the limit is {MAX_PREFIXES} prefixes and {MAX_PREFIX_LIST_BYTES} bytes"
        )));
    }
    Ok(prefixes)
}

fn algorithm(element: Element<'_>) -> &str {
    element.attribute("Algorithm").unwrap_or_default()
}

fn base64_in(element: Element) -> Result<Vec<u8>, ListError> {
    let name = element.local_name();
    from_any_base64(&element.text()).ok_or_else(|| refuse(format!("its {name} is not base64")))
}

fn refuse(why: impl Into<String>) -> ListError {
    ListError::SignatureForm(why.into())
}

const fn ds(local: &'static str) -> Name {
    ("http://www.w3.org/2000/09/xmldsig#", local)
}

const fn xades(local: &'static str) -> Name {
    ("http://uri.etsi.org/01903/v1.3.2#", local)
}

const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
/// Canonicalisation goes through them at every element.
const MAX_PREFIXES: usize = 16;
const MAX_PREFIX_LIST_BYTES: usize = 256;
