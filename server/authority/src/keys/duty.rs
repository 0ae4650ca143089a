//! What a certificate is for, exactly enough that any other with the same duty can take its place.

use mdoc_crypto::Curve;
use mdoc_crypto::x509::{Certificate, Profile};

#[derive(Debug, Clone, PartialEq)]
pub struct Duty {
    profile: Profile,
    country: Option<String>,
    state: Option<String>,
    /// Only a document signer's matter, since they say which types it signs.
    purposes: Vec<String>,
    /// Only a document signer's, since a caller may ask for one.
    curve: Option<Curve>,
}

impl Duty {
    pub fn of(profile: Profile, certificate: &Certificate) -> Self {
        let name = certificate.subject();
        let is_document_signer = profile == Profile::DocumentSigner;
        Self {
            profile,
            country: name.country().map(Into::into),
            state: name.state().map(Into::into),
            purposes: if is_document_signer { certificate.purposes() } else { Vec::new() },
            curve: certificate.public_key().curve().filter(|_| is_document_signer),
        }
    }

    /// Whether it serves those whom the other does, unless they ask for a curve.
    pub fn covers(&self, other: &Self) -> bool {
        self.profile == other.profile
            && self.country == other.country
            && (self.state.is_none() || self.state == other.state)
            && other.purposes.first().is_none_or(|main| self.purposes.contains(main))
    }
}
