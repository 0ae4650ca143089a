//! What a judgement is made of.

pub(super) use mdoc_service::health::{HORIZON, ends_at};
pub use mdoc_service::health::{Level, State};

/// Something that the authority does for someone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Capability {
    /// Readers get documents by WebAPI and OpenID Connect.
    Retrieval,
    /// New mdocs and JWTs are signed, and readers accept them.
    Issuance,
    /// Readers can check the status of what has been issued.
    StatusLists,
    /// Readers accept the VICAL that is served, and find us in it.
    TrustList,
    /// Enrolled wallets reach the issuer.
    Wallets,
    /// Other makers' wallets redeem offers, and refresh their copies.
    Openid4vci,
    /// Holders sign in to get a document.
    HolderSignIn,
    /// Readers with a client certificate are let in.
    ReaderCertificates,
    /// The RICAL that is served is accepted.
    ReaderList,
    Claim169,
    Ocsp,
    /// Staff sign in to the console at their organisation's provider.
    StaffSignIn,
}

impl Capability {
    pub const ALL: [Self; 12] = [
        Self::Retrieval,
        Self::Issuance,
        Self::StatusLists,
        Self::TrustList,
        Self::Wallets,
        Self::Openid4vci,
        Self::HolderSignIn,
        Self::ReaderCertificates,
        Self::ReaderList,
        Self::Claim169,
        Self::Ocsp,
        Self::StaffSignIn,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Retrieval => "retrieval",
            Self::Issuance => "issuance",
            Self::StatusLists => "status_lists",
            Self::TrustList => "trust_list",
            Self::Wallets => "wallets",
            Self::Openid4vci => "openid4vci",
            Self::HolderSignIn => "holder_sign_in",
            Self::ReaderCertificates => "reader_certificates",
            Self::ReaderList => "reader_list",
            Self::Claim169 => "claim169",
            Self::Ocsp => "ocsp",
            Self::StaffSignIn => "staff_sign_in",
        }
    }
}

pub type Finding = mdoc_service::health::Finding<Capability>;

/// Of the findings about one thing, the first stands for all, and gathers their effects.
#[derive(Default)]
pub(super) struct Findings(pub Vec<Finding>);

impl Findings {
    pub fn add(&mut self, new: Finding) {
        let family = |code: &'static str| code.split('-').next();
        let is_same = |known: &&mut Finding| {
            known.subject == new.subject && family(known.code) == family(new.code)
        };
        let Some(known) = self.0.iter_mut().find(is_same) else { return self.0.push(new) };
        for (capability, state) in new.effects {
            let worst = known.effects.entry(capability).or_insert(state);
            *worst = state.max(*worst);
        }
    }
}
