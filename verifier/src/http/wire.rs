//! The API's JSON.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_presentation::dc_api::Message;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::{IntoParams, ToSchema};

use crate::ask::Ask;
use crate::checks::Demands;
use crate::presentations::{Order, Profile, Started};

/// Give `query`, or `elements`, or `dcql`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PresentationOrder {
    /// The name of a query in the configuration.
    query: Option<String>,
    /// With `elements`. The default is the driving licence.
    doctype: Option<String>,
    /// Namespace, then identifiers. The answer must have them all.
    #[schema(example = json!({"org.iso.18013.5.1": ["age_over_18"]}))]
    elements: Option<BTreeMap<String, Vec<String>>>,
    /// With `elements`: tells the holder that you will keep the values.
    retain: Option<bool>,
    /// A `dcql_query` of OpenID4VP 1.0, for mdocs.
    #[schema(value_type = Option<Object>)]
    dcql: Option<Json>,
    /// For a QR code. The result then needs no response code, so whoever is shown the code can answer.
    cross_device: Option<bool>,
    /// The page's origin. The default is the first of `site.origins`.
    origin: Option<String>,
    /// Where the wallet sends the browser after a link, with `response_code` added to the query.
    redirect_uri: Option<String>,
    profile: Option<Profile>,
    /// The name of the signer that goes first.
    signer: Option<String>,
}

impl From<PresentationOrder> for Order {
    fn from(order: PresentationOrder) -> Self {
        let PresentationOrder { query, doctype, elements, retain, dcql, .. } = order;
        Self {
            ask: Ask { query, doctype, elements, retain, dcql },
            cross_device: order.cross_device.unwrap_or_default(),
            origin: order.origin,
            redirect_uri: order.redirect_uri,
            profile: order.profile,
            signer: order.signer,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Presentation {
    /// Keep it with the visitor's own session.
    id: String,
    /// Opens the wallet. It is absent if the configuration allows no link.
    #[serde(skip_serializing_if = "Option::is_none")]
    link: Option<String>,
    /// With `cross_device`: the link as an SVG picture, in a `data:` address.
    #[serde(skip_serializing_if = "Option::is_none")]
    qr_code: Option<String>,
    dc_api: BrowserRequests,
    /// The origin of the page on which `dc_api` works. It is absent if the configuration has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
}

impl From<Started> for Presentation {
    fn from(Started { id, link, qr_code, requests, origin, expires_at }: Started) -> Self {
        let requests =
            requests.into_iter().map(|it| BrowserMessage { protocol: it.protocol, data: it.data });
        Self {
            id,
            link,
            qr_code,
            dc_api: BrowserRequests { requests: requests.collect() },
            origin,
            expires_at,
        }
    }
}

/// The `digital` member of `navigator.credentials.get`.
#[derive(Serialize, ToSchema)]
pub struct BrowserRequests {
    requests: Vec<BrowserMessage>,
}

/// A request to the browser, or what it gave. Other members are skipped.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct BrowserMessage {
    protocol: String,
    #[schema(value_type = Object)]
    data: Json,
}

impl From<BrowserMessage> for Message {
    fn from(BrowserMessage { protocol, data }: BrowserMessage) -> Self {
        Self::new(&protocol, data)
    }
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ResultOrder {
    /// From the query of the address to which the wallet sent the browser.
    pub response_code: Option<String>,
}

/// Give `query` or `elements`, as for a presentation.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RetrievalOrder {
    /// The text of the scanned code, which starts with `mdoc:`.
    engagement: String,
    query: Option<String>,
    doctype: Option<String>,
    elements: Option<BTreeMap<String, Vec<String>>>,
    retain: Option<bool>,
}

impl RetrievalOrder {
    pub fn into_parts(self) -> (String, Ask) {
        let Self { engagement, query, doctype, elements, retain } = self;
        (engagement, Ask { query, doctype, elements, retain, dcql: None })
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct VerificationOptions {
    /// Your name, which a 23220-2 JWT with an `aud` must have.
    audience: Option<String>,
    /// Accept only a 23220-2 JWT with this nonce.
    nonce: Option<String>,
    /// A named query that the documents must meet. Only its elements are then given. A limited key needs it.
    query: Option<String>,
}

impl From<VerificationOptions> for Demands {
    fn from(VerificationOptions { audience, nonce, query }: VerificationOptions) -> Self {
        Self { audience, nonce, query }
    }
}
