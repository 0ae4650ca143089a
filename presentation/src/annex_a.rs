//! Retrieval to a website (ISO/IEC TS 18013-7, Annex A). The site speaks first, by a link; the wallet
//! then posts its engagement and the session's messages, as `application/cbor`.

use mdoc_core::cbor::{self, Cbor, TAG_EMBEDDED};
use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use mdoc_core::engagement::{Capabilities, Engagement, EngagementError, Origin, Transport};
use mdoc_crypto::{Curve, PrivateKey};

use crate::channel::{Message, cose_key, decode, embedded_bytes, read_key};
use crate::error::malformed;
use crate::{Error, Handover, ReaderSession, WalletSession};

/// A site's engagement, waiting for a wallet.
pub struct Invitation {
    pub(crate) key: PrivateKey,
    pub(crate) engagement: Vec<u8>,
    pub(crate) domain: String,
}

impl Invitation {
    /// `session_uri` must be hard to guess. `domain` is that of the page which shows the link.
    pub fn new(session_uri: &str, domain: &str, curve: Curve) -> Result<Self, Error> {
        let key = PrivateKey::generate(curve)?;
        let security = Cbor::Array(vec![1.into(), cbor::embed(&cose_key(&key)?)]);
        let website =
            Cbor::Array(vec![4.into(), 1.into(), cbor::map([(0, Some(session_uri.into()))])]);
        let engagement = cbor::encode(&cbor::map([
            (0, Some("1.1".into())),
            (1, Some(security)),
            (2, Some(vec![website].into())),
        ]));
        Ok(Self { key, engagement, domain: domain.to_owned() })
    }

    /// The `mdoc://` link.
    pub fn link(&self) -> String {
        format!("mdoc://{}", base64url(&self.engagement))
    }

    /// Takes the wallet's first message. An origin that is absent, empty or another site's is
    /// refused, since the link may then have been forwarded.
    pub fn accept(self, message: &[u8]) -> Result<ReaderSession, Error> {
        let engagement = embedded_bytes(
            cbor::member(&decode(message)?, ENGAGEMENT)
                .ok_or_else(|| malformed(format!("{ENGAGEMENT} is missing")))?,
        )?;
        let origins = Engagement::from_cbor(&engagement)?.origins.unwrap_or_default();
        let domains: Vec<String> = origins
            .into_iter()
            .filter(|origin| (origin.category, origin.kind) == (1, 1))
            .map(|origin| origin.domain.unwrap_or_default())
            .collect();
        if domains.is_empty()
            || domains
                .iter()
                .any(|domain| domain.is_empty() || !domain.eq_ignore_ascii_case(&self.domain))
        {
            return Err(Error::Origin { found: quoted(&domains.join(", ")), own: self.domain });
        }
        ReaderSession::with_key(Some(self.key), &engagement, &Handover::Website(self.engagement))
    }
}

/// The message with which a site ends a session, also one that it has not accepted.
pub fn ending(cause: Option<&Error>) -> Vec<u8> {
    Message::ending(cause)
}

/// A site's `mdoc://` link, as a wallet has read it.
#[derive(Debug, Clone)]
pub struct Link {
    bytes: Vec<u8>,
    reader_key: Vec<u8>,
    session_uri: String,
}

impl Link {
    /// Reads the link.
    pub fn read(text: &str) -> Result<Self, Error> {
        let engagement = Engagement::from_text(text)?;
        let bytes = text
            .split_once(':')
            .and_then(|(_, rest)| from_any_base64(rest.strip_prefix("//").unwrap_or(rest)))
            .ok_or(EngagementError::Base64)?;
        let uri = engagement.transports.into_iter().find_map(|transport| {
            if let Transport::Website(uri) = transport { Some(uri) } else { None }
        });
        let session_uri =
            uri.filter(|uri| uri.starts_with("https://") && engagement.cipher_suite == 1);
        Ok(Self {
            bytes,
            reader_key: engagement.device_key,
            session_uri: session_uri
                .ok_or_else(|| malformed("the link names no https website, with cipher suite 1"))?,
        })
    }

    /// Where every message is posted.
    pub fn session_uri(&self) -> &str {
        &self.session_uri
    }

    /// Gives the session, and its first message.
    ///
    /// `origin` is the domain that the link came from, by the system's word and never the link's;
    /// empty if that is unknown. `curves` are those that the wallet has for the session, and
    /// `mac_curves` those of its keys that make MACs.
    pub fn engage(
        self,
        origin: &str,
        curves: &[Curve],
        mac_curves: &[Curve],
    ) -> Result<(WalletSession, Vec<u8>), Error> {
        let shared = read_key(&self.reader_key)?.curve().filter(|curve| curves.contains(curve));
        let curve = shared.or(curves.first().copied()).ok_or(Error::NoCommonCurve)?;
        let session = WalletSession::with(
            curve,
            shared.map(|_| self.reader_key),
            Handover::Website(self.bytes),
            |engagement| {
                let mut capabilities = Capabilities::default();
                capabilities.mac_keys = true;
                capabilities.mac_curves = mac_curves.iter().map(|curve| curve.cose_id()).collect();
                engagement.origins = Some(vec![Origin::website(origin)]);
                engagement.capabilities = (!mac_curves.is_empty()).then_some(capabilities);
            },
        )?;
        let message = cbor::encode(&cbor::map([(
            ENGAGEMENT,
            Some(cbor::tagged(TAG_EMBEDDED, session.engagement())),
        )]));
        Ok((session, message))
    }
}

const ENGAGEMENT: &str = "deviceEngagementBytes";
