//! What a judgement is made of.

use std::collections::BTreeMap;
use std::fmt::Display;

use jiff::{SignedDuration, Timestamp};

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
}

impl Capability {
    pub const ALL: [Self; 11] = [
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
        }
    }
}

/// From the best to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Off,
    Working,
    AtRisk,
    Failing,
}

impl State {
    pub const ALL: [Self; 4] = [Self::Off, Self::Working, Self::AtRisk, Self::Failing];

    pub fn name(self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::Working => "working",
            Self::AtRisk => "at-risk",
            Self::Failing => "failing",
        }
    }

    /// Of a capability whose users would be refused at `time`.
    pub(super) fn if_refused_at(time: Timestamp, now: Timestamp) -> Self {
        if time <= now { Self::Failing } else { Self::AtRisk }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Someone is refused, or the server would not start.
    Error,
    Warning,
}

impl Level {
    pub fn name(self) -> &'static str {
        if self == Self::Error { "error" } else { "warning" }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Finding {
    /// For programs. The manual lists them.
    pub code: &'static str,
    pub level: Level,
    /// The thing's role and name.
    pub subject: String,
    pub message: String,
    pub remedy: String,
    /// What it does to each capability that it bears on.
    pub effects: BTreeMap<Capability, State>,
}

impl Finding {
    /// A warning, until it is given an effect that is worse.
    pub fn new(
        code: &'static str,
        subject: impl Display,
        message: impl Display,
        remedy: impl Display,
    ) -> Self {
        Self {
            code,
            level: Level::Warning,
            subject: subject.to_string(),
            message: message.to_string(),
            remedy: remedy.to_string(),
            effects: BTreeMap::new(),
        }
    }

    pub(super) fn making(mut self, capabilities: &[Capability], state: State) -> Self {
        self.effects.extend(capabilities.iter().map(|capability| (*capability, state)));
        self
    }
}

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

/// "ended at …", or "ends at …, in N days".
pub(super) fn ends_at(end: Timestamp, now: Timestamp) -> String {
    match end.duration_since(now).as_hours() / 24 {
        _ if end <= now => format!("ended at {end:.0}"),
        0 => format!("ends at {end:.0}, within a day"),
        1 => format!("ends at {end:.0}, in 1 day"),
        days => format!("ends at {end:.0}, in {days} days"),
    }
}

/// How far ahead the judgement looks.
pub(super) const HORIZON: SignedDuration = SignedDuration::from_hours(30 * 24);
