//! Who a reader is, and what it may have.

mod crls;
mod policy;
mod rate;

use std::net::IpAddr;

use jiff::Timestamp;
use mdoc_core::{Catalog, Permission};
use mdoc_crypto::x509::{Certificate, PathError, Profile, RevocationError, VerifiedPath};
use mdoc_kit::command::Failure;
use mdoc_vical::Kind;

use self::crls::ReaderCrls;
use self::policy::Policies;
use self::rate::RateLimit;
use crate::app::App;
use crate::config::Config;
use crate::rules::Refusal;

/// Where a request came from. It has no `Debug`, to keep it out of logs.
#[derive(Clone)]
pub struct Sender {
    pub address: IpAddr,
    /// Its client certificate first; empty without one.
    pub chain: Vec<Certificate>,
}

/// A sender that is within its rate, and whose certificate, if it has one, is good.
#[derive(Clone)]
pub struct Reader {
    address: IpAddr,
    path: Option<VerifiedPath>,
}

impl Reader {
    /// What tells it from another sender: its certificate, or else its address.
    pub fn identity(&self) -> Vec<u8> {
        let address = || self.address.to_canonical().to_string().into_bytes();
        self.path.as_ref().map_or_else(address, |path| path.leaf().der().to_vec())
    }

    pub fn certified_name(&self) -> Option<String> {
        self.path.as_ref().map(|path| path.leaf().subject().label())
    }
}

pub struct Readers {
    pub crls: ReaderCrls,

    policies: Policies,
    requests: RateLimit,
    exchanges: RateLimit,
    registrations: RateLimit,
    holders: RateLimit,
}

impl Readers {
    pub fn open(config: &Config, catalog: &Catalog) -> Result<Self, Failure> {
        Ok(Self {
            crls: ReaderCrls::new(&config.readers.crls)?,

            policies: Policies::open(&config.policies, catalog)?,
            requests: RateLimit::new(config.readers.requests_per_minute, 60),
            exchanges: RateLimit::new(config.readers.requests_per_minute, 60),
            holders: RateLimit::new(config.holders.requests_per_minute, 60),
            registrations: RateLimit::new(config.oidc.registrations_per_hour, 3600),
        })
    }
}

/// Every CA that a reader's certificate could come from.
pub fn authorities(app: &App) -> Vec<Certificate> {
    let contents = app.repository.contents();
    let listed = contents.series(Kind::Rical).latest.iter().flat_map(|latest| &latest.list.entries);
    app.keys().reader_cas.roots().chain(listed.map(|entry| &entry.certificate)).cloned().collect()
}

/// The first step of every request from a reader. A certificate is judged each time, since a
/// connection can outlast it.
pub fn admit(app: &App, sender: &Sender) -> Result<Reader, Refusal> {
    admit_within(app, sender, &app.readers.requests)
}

/// Exchanges are counted apart, so that a flow is not cut off after it has spent the token.
pub fn admit_exchange(app: &App, sender: &Sender) -> Result<Reader, Refusal> {
    admit_within(app, sender, &app.readers.exchanges)
}

fn admit_within(app: &App, sender: &Sender, rate: &RateLimit) -> Result<Reader, Refusal> {
    let now = app.clock.now();
    let path = (!sender.chain.is_empty()).then(|| judge(app, &sender.chain, now)).transpose();
    match &path {
        Ok(Some(path)) => rate.count(path.leaf().der(), now)?,
        _ => rate.count(rate::network_of(sender.address), now)?,
    }
    if app.config.readers.require_certificate && sender.chain.is_empty() {
        return Err(Refusal::Forbidden(
            "this issuer answers only readers with a client certificate".into(),
        ));
    }
    Ok(Reader { address: sender.address, path: path? })
}

pub fn admit_registration(app: &App, sender: &Sender) -> Result<(), Refusal> {
    admit(app, sender)?;
    app.readers.registrations.count(rate::network_of(sender.address), app.clock.now())
}

pub fn admit_holder(app: &App, sender: &Sender) -> Result<(), Refusal> {
    app.readers.holders.count(rate::network_of(sender.address), app.clock.now())
}

/// `client` is the id of a confidential client that an operator registered.
pub fn permission<'a>(
    app: &'a App,
    reader: &Reader,
    client: Option<&str>,
) -> Result<&'a Permission, Refusal> {
    let permission = app.readers.policies.find(reader.path.as_ref(), client);
    permission
        .ok_or_else(|| Refusal::Forbidden("this issuer's policy gives this reader nothing".into()))
}

/// Path validation alone, which the TLS handshake uses too.
pub fn validate(
    app: &App,
    chain: &[Certificate],
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let contents = app.repository.contents();
    let rical = contents.series(Kind::Rical).latest.as_ref().map(|latest| &latest.list);
    let rical = rical.filter(|list| {
        app.config.readers.rical && now <= list.valid_until() && !contents.has_revoked(list.path())
    });
    match (app.keys().reader_cas.validate(chain, Profile::TlsClient, &[], now), rical) {
        (Err(_), Some(rical)) => rical.validate_reader(chain, Profile::TlsClient, now),
        (outcome, _) => outcome,
    }
}

fn judge(app: &App, chain: &[Certificate], now: Timestamp) -> Result<VerifiedPath, Refusal> {
    let refused = |cause: &dyn std::fmt::Display| {
        Refusal::Forbidden(format!("the client certificate is refused: {cause}"))
    };
    let path = validate(app, chain, now).map_err(|error| refused(&error))?;
    let mut crls = app.readers.crls.current();
    crls.extend(
        app.repository
            .contents()
            .authorities()
            .values()
            .filter_map(|authority| authority.crl.clone()),
    );
    match path.check_revocation(&crls, now) {
        Err(RevocationError::Undetermined { .. })
            if app.config.readers.allow_unknown_revocation =>
        {
            Ok(path)
        }
        Err(doubt @ RevocationError::Undetermined { .. }) => Err(Refusal::ReaderUnchecked(doubt)),
        status => status.map(|()| path).map_err(|error| refused(&error)),
    }
}
