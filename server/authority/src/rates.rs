//! Every limit on a rate of requests.

use mdoc_service::rate::RateLimit;

use crate::config::Config;

#[derive(Clone)]
pub(crate) struct Rates {
    pub retrievals: RateLimit,
    pub exchanges: RateLimit,
    pub registrations: RateLimit,
    pub wallet_calls: RateLimit,
    pub openid4vci: RateLimit,
    pub searches: RateLimit,
}

impl Rates {
    /// With no limits yet.
    pub fn new() -> Self {
        let per_minute = || RateLimit::new(0, 60);
        Self {
            retrievals: per_minute(),
            exchanges: per_minute(),
            registrations: RateLimit::new(0, 3600),
            wallet_calls: per_minute(),
            openid4vci: per_minute(),
            searches: per_minute(),
        }
    }

    /// The counts go on, so that a reload gives nobody a new allowance.
    pub fn limited_by(&self, config: &Config) -> Self {
        Self {
            retrievals: self.retrievals.with_limit(config.readers.requests_per_minute),
            exchanges: self.exchanges.with_limit(config.readers.requests_per_minute),
            registrations: self.registrations.with_limit(config.oidc.registrations_per_hour),
            wallet_calls: self.wallet_calls.with_limit(config.holders.requests_per_minute),
            openid4vci: self
                .openid4vci
                .with_limit(config.openid4vci.as_ref().map_or(0, |it| it.requests_per_minute)),
            searches: self.searches.with_limit(config.admin.searches_per_minute),
        }
    }
}
