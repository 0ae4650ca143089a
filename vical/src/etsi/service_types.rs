//! What each type of service stands for. A type is compared whole, and any other vouches for nothing.

use mdoc_core::MDL_DOCTYPE;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// What the certificates of a service are for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Documents of this type, or with `None` attestations of a type that the list does not name.
    Issuing(Option<String>),
    Readers,
    Wallets,
    WalletStatus,
}

/// `None` unless the service is one that concerns us, and is active with this status.
pub(crate) fn purpose_if_active(service_type: &str, status: Option<&str>) -> Option<Purpose> {
    let issuing = |doc_type: &str| Purpose::Issuing(Some(doc_type.to_owned()));
    let (purpose, active): (Purpose, &[Option<&str>]) = match service_type {
        QUALIFIED_EAA => (Purpose::Issuing(None), &[Some(GRANTED)]),
        EAA | PUBLIC_EAA => (Purpose::Issuing(None), &[Some(NATIONALLY_RECOGNISED)]),
        PUBLIC_EAA_IN_JSON => (Purpose::Issuing(None), &[Some(NOTIFIED)]),
        AGE => (issuing(AGE_DOCTYPE), &[Some(AGE_RECOGNIZED)]),
        PID_IN_PILOTS => (issuing(PID_DOCTYPE), &[Some(GRANTED)]),
        PID => (issuing(PID_DOCTYPE), LISTED),
        MDL | MDL_OF_ETSI => (issuing(MDL_DOCTYPE), LISTED),
        ACCESS_CA => (Purpose::Readers, LISTED),
        WALLET => (Purpose::Wallets, LISTED),
        WALLET_STATUS => (Purpose::WalletStatus, LISTED),
        other => {
            let doc_type =
                percent_decode_str(other.strip_prefix(OWN_PREFIX)?).decode_utf8().ok()?;
            (issuing(&doc_type), LISTED)
        }
    };
    active.contains(&status).then_some(purpose)
}

/// Europe has types for two documents that need no status. The others get a name of ours, which
/// other makers' readers pass over.
#[cfg_attr(not(feature = "provider"), allow(dead_code))]
pub(crate) fn for_issuers_of(doc_type: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
    match doc_type {
        MDL_DOCTYPE => MDL.into(),
        PID_DOCTYPE => PID.into(),
        other => format!("{OWN_PREFIX}{}", utf8_percent_encode(other, ESCAPED)),
    }
}

pub(crate) const PID_DOCTYPE: &str = "eu.europa.ec.eudi.pid.1";
const AGE_DOCTYPE: &str = "eu.europa.ec.av.1";

const QUALIFIED_EAA: &str = "http://uri.etsi.org/TrstSvc/Svctype/EAA/Q";
const EAA: &str = "http://uri.etsi.org/TrstSvc/Svctype/EAA";
const PUBLIC_EAA: &str = "http://uri.etsi.org/TrstSvc/Svctype/EAA/Pub-EAA";
const PUBLIC_EAA_IN_JSON: &str = "http://uri.etsi.org/19602/SvcType/PubEAA/Issuance";
const AGE: &str = "http://trust.tech.ec.europa.eu/lists/age-verification/service-type/paa";
const PID_IN_PILOTS: &str = "http://uri.etsi.org/Svc/Svctype/Provider/PID";
const PID: &str = "http://uri.etsi.org/19602/SvcType/PID/Issuance";
const MDL: &str = "http://trust.ec.europa.eu/lists/mDL/SvcType/Issuance";
const MDL_OF_ETSI: &str = "http://uri.etsi.org/19602/SvcType/mDL/Issuance";
pub(crate) const ACCESS_CA: &str = "http://uri.etsi.org/19602/SvcType/WRPAC/Issuance";
const WALLET: &str = "http://uri.etsi.org/19602/SvcType/WalletSolution/Issuance";
const WALLET_STATUS: &str = "http://uri.etsi.org/19602/SvcType/WalletSolution/Revocation";
const OWN_PREFIX: &str = "urn:mdoc-authority:issuer-of:";

const GRANTED: &str = "http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/granted";
const NATIONALLY_RECOGNISED: &str =
    "http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/recognisedatnationallevel";
const NOTIFIED: &str = "http://uri.etsi.org/19602/PubEAAProvidersList/SvcStatus/notified";
const AGE_RECOGNIZED: &str =
    "http://trust.tech.ec.europa.eu/lists/age-verification/service-status/recognized";
/// To be listed is to be active. Some pilots state a status all the same.
const LISTED: &[Option<&str>] = &[None, Some(GRANTED), Some(NOTIFIED)];
