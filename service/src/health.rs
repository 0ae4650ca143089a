//! The terms in which a service says what works.

use std::collections::BTreeMap;
use std::fmt::Display;

use jiff::{SignedDuration, Timestamp};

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
    pub fn if_refused_at(time: Timestamp, now: Timestamp) -> Self {
        if time <= now { Self::Failing } else { Self::AtRisk }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Someone is refused, or the service would not start.
    Error,
    Warning,
}

impl Level {
    pub fn name(self) -> &'static str {
        if self == Self::Error { "error" } else { "warning" }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Finding<Capability> {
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

impl<Capability: Ord + Copy> Finding<Capability> {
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

    pub fn making(mut self, capabilities: &[Capability], state: State) -> Self {
        self.effects.extend(capabilities.iter().map(|capability| (*capability, state)));
        self
    }
}

/// "ended at …", or "ends at …, in N days".
pub fn ends_at(end: Timestamp, now: Timestamp) -> String {
    match end.duration_since(now).as_hours() / 24 {
        _ if end <= now => format!("ended at {end:.0}"),
        0 => format!("ends at {end:.0}, within a day"),
        1 => format!("ends at {end:.0}, in 1 day"),
        days => format!("ends at {end:.0}, in {days} days"),
    }
}

/// How far ahead the judgement looks.
pub const HORIZON: SignedDuration = SignedDuration::from_hours(30 * 24);
