//! The TS 119 602 lists that are served beside the VICAL and the RICAL.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::{TrustStore, VerifiedPath};
use mdoc_vical::{Kind, ListError, check_not_ahead, etsi};

use super::lists::Issue;
use super::verdict::Rejection;

#[derive(Clone)]
pub struct EtsiIssue {
    pub list: etsi::VerifiedList,
    /// That of the lists which its signer is certified for.
    pub kind: Kind,
    pub path: VerifiedPath,
}

impl EtsiIssue {
    /// Readers pin its signer. We take it from any signer of lists under our roots, as we do a VICAL.
    /// Without a time, it is judged as of its own date. One past its next update is still history.
    pub fn verify(
        signed: &etsi::SignedList,
        roots: &TrustStore,
        now: Option<Timestamp>,
    ) -> Result<Self, Rejection> {
        if signed.is_xml() {
            return Err(Rejection::Invalid(
                "of ETSI's lists, only those in JSON are served".into(),
            ));
        }
        let chain = signed.chain()?;
        let list = signed.verify_at_any_time(chain.get(..1).unwrap_or_default())?;
        let now = now.unwrap_or(list.date);
        // Readers take one that is a day early, and it would then keep out the issues of that day.
        check_not_ahead(list.date, now)?;
        let as_signer_of = |kind: Kind| {
            roots.validate(&chain, kind.signer_profile(), &[], now).map(|it| (kind, it))
        };
        let found = as_signer_of(Kind::Vical).or_else(|why| as_signer_of(Kind::Rical).or(Err(why)));
        let (kind, path) = found.map_err(ListError::Signer)?;
        Ok(Self { list, kind, path })
    }
}

impl Issue for EtsiIssue {
    fn bytes(&self) -> &Arc<[u8]> {
        self.list.bytes()
    }

    fn order(&self) -> (Timestamp, Option<u64>) {
        (self.list.date, Some(self.list.sequence))
    }

    fn place(&self) -> (u64, String) {
        (self.list.sequence, format!("etsi/{}", self.kind.name()))
    }
}
