//! The choice between WebAPI and OpenID Connect.

use std::fmt;

use mdoc_core::engagement::{Endpoint, Engagement};

use crate::Error;

/// A way of server retrieval.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// One POST to `/identity`.
    WebApi,
    /// OpenID Connect. It gives one document, and cannot declare retention.
    Oidc,
}

impl Method {
    pub(super) fn endpoint_in(self, engagement: &Engagement) -> Result<&Endpoint, Error> {
        let endpoint = match self {
            Self::WebApi => &engagement.web_api,
            Self::Oidc => &engagement.oidc,
        };
        endpoint.as_ref().ok_or_else(|| {
            let methods = [("WebAPI", &engagement.web_api), ("OIDC", &engagement.oidc)];
            let methods = methods
                .into_iter()
                .filter(|(_, endpoint)| endpoint.is_some())
                .map(|(name, _)| name);
            let offered: Vec<&str> =
                methods.chain(engagement.transports.iter().map(|t| t.name())).collect();
            let offered =
                if offered.is_empty() { "nothing".to_owned() } else { offered.join(", ") };
            Error::MethodNotOffered { wanted: self, offered }
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::WebApi => "WebAPI",
            Self::Oidc => "OIDC",
        })
    }
}
