//! Members' rollovers: which link certificate leads from which member.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Profile, TrustStore};

use super::{Member, Registry, Standing};

impl Registry {
    /// The member that signed this link certificate, if it is one.
    #[doc(hidden)]
    pub fn predecessor_of(&self, link: &Certificate) -> Option<&Member> {
        if !is_link(link) {
            return None;
        }
        let signed_it = |member: &&Member| {
            let old = &member.entry.certificate;
            old.public_key() != link.public_key() && link.is_issued_by(old)
        };
        let signers = self.members().iter().filter(signed_it);
        signers.min_by_key(|member| member.standing != Standing::Listed)
    }

    /// The listed members that links lead to from this one, however many lie between.
    #[doc(hidden)]
    pub fn successors_of(&self, old: &Certificate) -> Vec<&Member> {
        let certificates = || self.members().iter().map(|member| &member.entry.certificate);
        let mut line = vec![old];
        let is_in = |line: &[&Certificate], it: &Certificate| {
            line.iter().any(|each| each.public_key() == it.public_key())
        };
        while let Some(link) = certificates().find(|it| {
            is_link(it) && !is_in(&line, it) && line.iter().any(|old| it.is_issued_by(old))
        }) {
            line.push(link);
        }
        line.remove(0);
        let listed = self.members().iter().filter(|member| member.standing == Standing::Listed);
        listed.filter(|member| is_in(&line, &member.entry.certificate)).collect()
    }

    /// Whether this is a link, or the root that a member's link leads to.
    #[doc(hidden)]
    pub fn is_successor(&self, certificate: &Certificate) -> bool {
        let members = self.members().iter().map(|member| &member.entry.certificate);
        let alike = members.filter(|member| member.public_key() == certificate.public_key());
        alike.chain([certificate]).any(is_link)
    }

    /// The member whose entry a link, or the root that follows a link, goes on from.
    pub(super) fn forerunner_of(
        &self,
        certificate: &Certificate,
        its_link: Option<&Certificate>,
        now: Timestamp,
    ) -> Result<Option<&Member>, String> {
        let link = its_link.unwrap_or(certificate);
        if let Some(admitted) = its_link.and_then(|link| self.state.member(&link.fingerprint())) {
            return match admitted.standing {
                Standing::Suspended => {
                    Err("has a link that is suspended; resume or remove that first".into())
                }
                standing => Ok(Some(admitted).filter(|_| standing == Standing::Listed)),
            };
        }
        let Some(old) = self.predecessor_of(link) else { return Ok(None) };
        // A key that is in doubt must not be able to name its own successor.
        if old.standing != Standing::Listed {
            return Err(format!(
                "is a link from {}, which is {}; the new root must apply by itself",
                quoted(&old.entry.name),
                old.standing
            ));
        }
        let adopted =
            TrustStore::new([old.entry.certificate.clone()]).adopt_link(link.clone(), now);
        adopted.map(|()| Some(old)).map_err(|cause| format!("is no sound link: {cause}"))
    }
}

pub(super) fn is_link(certificate: &Certificate) -> bool {
    let is_self_issued = certificate.subject().matches(certificate.issuer());
    let looks_so = is_self_issued || Profile::guess(certificate) == Profile::Link;
    certificate.is_ca() && looks_so && !certificate.is_self_signed()
}
