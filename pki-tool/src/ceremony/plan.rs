//! What a ceremony would sign. The request is a stranger's word: it chooses keys, and which of this CA's
//! own certificates they succeed. Names, hosts and purposes come from those, and the rest from the CA.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Crl, CrlDraft, Csr, Profile, Template};
use mdoc_kit::renewal::{Request, SERVER_PROFILES, Wanted};

use crate::{Ca, CaError, Kind, NewRoot, Root};

/// What the people at the CA choose.
#[derive(Debug, Clone, Copy)]
pub struct Terms {
    /// The life of each certificate, in place of its profile's.
    pub days: Option<u32>,
    pub crl_days: u32,
    /// Leaves out a rollover that is due.
    pub keeps_root: bool,
}

impl Default for Terms {
    fn default() -> Self {
        Self { days: None, crl_days: CrlDraft::MAX_DAYS, keeps_root: false }
    }
}

/// Every certificate in it has passed the linter.
#[derive(Debug)]
pub struct Plan {
    pub request_sha256: String,
    pub certificates: Vec<PlannedCertificate>,
    pub new_root: Option<NewRoot>,
    /// The roots that sign a CRL.
    pub crls: Vec<Root>,
    pub crl_days: u32,
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub struct PlannedCertificate {
    pub profile: Profile,
    pub root: Certificate,
    /// As it will be, but for its serial.
    pub preview: Certificate,
    pub predecessor: Certificate,
    pub is_predecessor_revoked: bool,
    /// `None` if an earlier ceremony on this request has signed it, and `preview` is the real one.
    pub(super) template: Option<Template>,
}

impl PlannedCertificate {
    pub fn is_signed_already(&self) -> bool {
        self.template.is_none()
    }
}

impl Ca {
    /// It needs no key, and changes nothing.
    #[doc(hidden)]
    pub fn plan(&self, request: &Request, terms: Terms, now: Timestamp) -> Result<Plan, CaError> {
        self.check_clock(now)?;
        if !request.roots.iter().any(|id| self.root(id).is_ok()) {
            return CaError::refused(
                "the request names no root of this CA; is --dir the right one?",
            );
        }
        let current = &self.current_root().certificate;
        if current.not_after() < now {
            return CaError::refused(format!(
                "the root ended at {}, and can sign no link; run `mdoc-pki rollover --no-link`, add the new root to the \
                 server's repository.roots, and make a request with --root-id",
                current.not_after()
            ));
        }

        let mut warnings = self.doubts_about(request, now);
        let mut certificates: Vec<PlannedCertificate> = Vec::new();
        for (number, wanted) in (1..).zip(&request.wanted) {
            let Ok(root) = self.root(&wanted.root) else {
                warnings.push(format!(
                    "a {} is asked of another CA, and is left to that one",
                    wanted.profile
                ));
                continue;
            };
            let planned = self.plan_certificate(wanted, root, terms, now).map_err(|error| {
                CaError::Refused(format!("certificate {number}, a {}: {error}", wanted.profile))
            })?;
            if certificates
                .iter()
                .any(|other| other.preview.public_key() == planned.preview.public_key())
            {
                return CaError::refused("the request has one key twice; each key has one purpose");
            }
            certificates.push(planned);
        }

        let crls: Vec<Root> =
            self.roots().filter(|root| root.certificate.is_valid_at(now)).cloned().collect();
        CrlDraft::new(current, 1, &Default::default(), now, terms.crl_days)?;
        let is_ending = current.not_after().duration_since(now) < ROLLOVER_NOTICE;
        let rolls_over = is_ending && !terms.keeps_root && self.settings().kind == Kind::Iaca;
        let new_root = rolls_over.then(|| self.next_root()).transpose()?;
        Ok(Plan {
            request_sha256: request.sha256(),
            certificates,
            new_root,
            crls,
            crl_days: terms.crl_days,
            warnings,
        })
    }

    fn plan_certificate(
        &self,
        wanted: &Wanted,
        root: &Root,
        terms: Terms,
        now: Timestamp,
    ) -> Result<PlannedCertificate, CaError> {
        let Wanted { profile, predecessor, .. } = wanted;
        if !SERVER_PROFILES.contains(profile) {
            return CaError::refused("a server has no such certificate; use `mdoc-pki issue`");
        }
        let earlier_root = self.root_of(predecessor)?;
        let recorded = self.issued().iter().find(|issued| issued.certificate == *predecessor);
        let its_profile = recorded.map_or_else(|| Profile::guess(predecessor), |it| it.profile);
        if its_profile != *profile {
            let name = quoted(&predecessor.subject().label());
            return CaError::refused(format!("it would succeed {name}, which is a {its_profile}"));
        }
        let csr = Csr::read(wanted.csr.as_bytes())
            .map_err(|error| CaError::Refused(error.to_string()))?;

        let mut template = Template::successor(predecessor, *profile, csr.public_key(), now);
        template.days = terms.days;
        let draft = self.draft_under(&root.id(), &template)?;
        let signed = self.issued().iter().find(|issued| {
            let earlier = &issued.certificate;
            issued.is_signed
                && issued.root == root.id()
                && earlier.public_key() == csr.public_key()
                && earlier.subject() == draft.preview().subject()
                && earlier.is_valid_at(now)
        });
        Ok(PlannedCertificate {
            profile: *profile,
            root: root.certificate.clone(),
            preview: signed.map_or(draft.preview(), |signed| &signed.certificate).clone(),
            predecessor: predecessor.clone(),
            is_predecessor_revoked: earlier_root.revoked.contains_key(&predecessor.serial()),
            template: signed.is_none().then_some(template),
        })
    }

    fn doubts_about(&self, request: &Request, now: Timestamp) -> Vec<String> {
        let made_at = request.made_at;
        let mut doubts = Vec::new();
        if made_at.duration_since(now) > CLOCK_TOLERANCE {
            doubts.push(format!(
                "the request is dated {made_at}, and it is now {now}; check both clocks"
            ));
        } else if now.duration_since(made_at) > STALE_AFTER {
            doubts.push(format!(
                "the request was made long ago, at {made_at}; check that it is the right file"
            ));
        }
        for kept in &request.kept {
            let serial = kept.serial();
            if self.root_of(kept).is_ok_and(|root| root.revoked.contains_key(&serial)) {
                doubts.push(format!(
                    "{} ({serial}) is revoked, and the request asks for no successor. The server stops using it once it has \
                     this CRL. To avoid an outage, make the request again with --replace {serial}",
                    quoted(&kept.subject().label())
                ));
            }
        }
        doubts
    }

    fn check_clock(&self, now: Timestamp) -> Result<(), CaError> {
        let last = self.roots().filter_map(|root| root.crl.as_ref()).map(Crl::this_update).max();
        match last.filter(|&last| last > now) {
            Some(last) => CaError::refused(format!(
                "the last CRL is dated {last}, and it is now {now}; set the clock, or run `mdoc-pki crl --clock-was-wrong`"
            )),
            None => Ok(()),
        }
    }
}

/// Half a year for the new root to reach readers, and then time for wallets to find the link.
const ROLLOVER_NOTICE: SignedDuration = SignedDuration::from_hours(730 * 24);
const CLOCK_TOLERANCE: SignedDuration = SignedDuration::from_mins(5);
const STALE_AFTER: SignedDuration = SignedDuration::from_hours(30 * 24);
