//! Sending a member of staff to the organisation's provider, and starting their session when they return.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::door;
use super::operation::Operation;
use super::principal::Principal;
use super::sessions::{Owner, Sessions};
use super::staff::StaffClaims;
use crate::error::Refusal;
use crate::oauth::Parameters;
use crate::sign_in::{Attempt, SignInError};
use crate::time::later;

pub struct BegunSignIn {
    /// Where the browser goes.
    pub url: String,
    /// It comes back with the browser, and tells the sign-ins of several tabs apart.
    pub state: String,
    /// What the browser keeps meanwhile.
    pub sealed: String,
}

pub enum NotSignedIn {
    /// This browser did not begin it, or it is too old, or has been finished.
    Stale,
    /// The person gave up, or the provider refused them.
    Denied,
    /// The sign-in lacked the second factor, or was not recent enough.
    TooWeak,
    /// With the person's name.
    NoRole(String),
    Refused(Refusal),
}

#[derive(Serialize, Deserialize)]
struct Pending {
    attempt: Attempt,
    then: String,
    ends_at: Timestamp,
}

impl Sessions {
    pub const SIGN_IN_SECONDS: i64 = 900;

    /// `then` is given back at the end. With `asks_again` the provider does not go by its own session.
    pub async fn begin_sign_in(
        &self,
        then: String,
        asks_again: bool,
    ) -> Result<BegunSignIn, NotSignedIn> {
        let provider = self.provider.as_ref().ok_or(NotSignedIn::Stale)?;
        let attempt = Attempt::new().map_err(Refusal::from)?;
        let url = provider.start(&attempt, asks_again).await?;
        let state = attempt.state().to_owned();
        let ends_at = later(self.clock.now(), Self::SIGN_IN_SECONDS);
        let sealed = self.seal(PENDING, &Pending { attempt, then, ends_at })?;
        Ok(BegunSignIn { url, state, sealed })
    }

    /// What was given to [`Sessions::begin_sign_in`], also if the sign-in fails.
    pub fn after_sign_in(&self, sealed: &str) -> Option<String> {
        self.open::<Pending>(PENDING, sealed).map(|pending| pending.then)
    }

    /// Gives the ticket.
    pub async fn finish_sign_in(
        self: &Arc<Self>,
        sealed: &str,
        answer: &Parameters,
        from: Option<IpAddr>,
    ) -> Result<String, NotSignedIn> {
        let (provider, config) =
            self.provider.as_ref().zip(self.config.oidc.as_ref()).ok_or(NotSignedIn::Stale)?;
        let pending = self.open::<Pending>(PENDING, sealed);
        let Pending { attempt, .. } =
            pending.filter(|it| self.clock.now() < it.ends_at).ok_or(NotSignedIn::Stale)?;
        let at_door = door::Attempt { operation: Operation::SIGN_IN, holder: None, from };
        let fetched = StaffClaims::fetch(provider, config, &attempt, answer).await;
        if let Err(SignInError::TooWeak(claims)) = &fetched {
            let person = StaffClaims::read(config, claims).person(&self.config);
            self.door.record_refusal(&Principal::of_person(person), at_door, "weak-sign-in").await;
        }
        let claims = fetched?;
        let person = claims.person(&self.config);
        let refusal = person.roles.is_empty().then(|| NotSignedIn::NoRole(person.name.clone()));
        let principal = Principal::of_person(person);
        if let Some(refusal) = refusal {
            self.door.record_refusal(&principal, at_door, "no-role").await;
            return Err(refusal);
        }
        let start = move |this: &Self| this.start(&principal, Owner::Person(claims), from);
        Ok(self.lane.run(self, start).await?)
    }
}

impl From<SignInError> for NotSignedIn {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::Stale => Self::Stale,
            SignInError::Denied => Self::Denied,
            SignInError::TooWeak(_) => Self::TooWeak,
            SignInError::Broken => Self::Refused(Refusal::Upstream("your organisation's sign-in")),
        }
    }
}

impl From<Refusal> for NotSignedIn {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

const PENDING: &str = "sign-in";
