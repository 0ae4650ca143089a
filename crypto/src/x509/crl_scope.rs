//! Which certificates a CRL speaks for (RFC 5280, 5.2.4, 5.2.5 and 6.3.3).

use super::extensions::{Extensions, GeneralName, point_names};
use super::{Certificate, Undetermined, oid};
use crate::asn1::{Item, SEQUENCE};

/// The scope of a complete CRL. The default is every certificate of its issuer.
#[derive(Debug, Clone, Default)]
pub(super) struct Scope {
    /// The distribution point, which a certificate must name too.
    point: Option<Vec<GeneralName>>,
    only_leaves: bool,
    only_cas: bool,
}

impl Scope {
    /// Fails for a CRL whose silence about a certificate proves nothing. Whether the CA marked an
    /// extension as critical makes no difference to what it means.
    pub fn read(of_crl: &Extensions, of_entries: &Extensions) -> Result<Self, Undetermined> {
        if of_crl.get(oid::DELTA_CRL).is_some() {
            return Err(Undetermined::Incomplete("is a delta CRL"));
        }
        if of_crl.repeated().is_some() {
            return Err(Undetermined::Incomplete("has an extension twice"));
        }
        let unreadable = Undetermined::Incomplete("has an unreadable issuing distribution point");
        let stated = of_crl.decode(oid::ISSUING_POINT, SEQUENCE, Self::parse);
        let scope = stated.map_err(|_| unreadable)?.transpose()?.unwrap_or_default();

        let others = of_crl.0.iter().filter(|extension| extension.oid != oid::ISSUING_POINT);
        if let Some(unknown) = others.chain(&of_entries.0).find(|extension| extension.critical) {
            return Err(Undetermined::CriticalExtension(unknown.oid.clone()));
        }
        if of_entries.get(oid::CERTIFICATE_ISSUER).is_some() {
            return Err(INDIRECT);
        }
        Ok(scope)
    }

    pub fn covers(&self, certificate: &Certificate) -> bool {
        let is_left_out = if certificate.is_ca() { self.only_leaves } else { self.only_cas };
        !is_left_out && self.point.as_deref().is_none_or(|point| names_point(certificate, point))
    }

    pub fn covers_leaves(&self) -> bool {
        !self.only_cas
    }

    fn parse(item: Item) -> Option<Result<Self, Undetermined>> {
        let mut parts = item.reader();
        let point = match parts.take(0xA0) {
            Some(name) => Some(point_names(name)?),
            None => None,
        };
        let only_leaves = parts.take(0x81).is_some_and(Item::boolean);
        let only_cas = parts.take(0x82).is_some_and(Item::boolean);
        let only_some_reasons = parts.take(0x83).is_some();
        let is_indirect = parts.take(0x84).is_some_and(Item::boolean);
        let only_attributes = parts.take(0x85).is_some_and(Item::boolean);
        if item.content.is_empty() || !parts.is_empty() {
            return None;
        }
        Some(if is_indirect {
            Err(INDIRECT)
        } else if only_some_reasons {
            Err(Undetermined::Incomplete("lists only some reasons for revocation"))
        } else if only_attributes {
            Err(Undetermined::Incomplete("is for attribute certificates"))
        } else {
            Ok(Self { point, only_leaves, only_cas })
        })
    }
}

/// A point that the certificate names for some reasons, or for another issuer, does not count.
fn names_point(certificate: &Certificate, point: &[GeneralName]) -> bool {
    let own = certificate.0.extensions.crl_points().ok().flatten().unwrap_or_default();
    own.iter()
        .filter(|own| !own.has_reasons_or_issuer)
        .flat_map(|own| &own.names)
        .any(|own| point.iter().any(|name| name.matches(own)))
}

const INDIRECT: Undetermined = Undetermined::Incomplete("is an indirect CRL");
