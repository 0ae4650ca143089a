//! Beginning a session: what the configuration allows, and each form of request.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::{base64, quoted};
use mdoc_core::qr::QrCode;
use mdoc_presentation::Error;
use mdoc_presentation::dc_api::{Message, is_secure};
use mdoc_presentation::site::{RequestSigner, Session};
use url::Url;

use super::entry::{Entry, Profile, Row, SessionId, Stage, Token};
use crate::ask::Ask;
use crate::config::{Site, Way};
use crate::keys::ApiKey;
use crate::refusal::Refusal;
use crate::service::Service;
use crate::setup::Setup;
use crate::store::Version;

#[derive(Default)]
pub struct Order {
    pub ask: Ask,
    pub cross_device: bool,
    pub origin: Option<String>,
    pub redirect_uri: Option<String>,
    pub profile: Option<Profile>,
    pub signer: Option<String>,
}

pub struct Started {
    pub id: String,
    pub link: Option<String>,
    /// The link, as the `data:` address of a picture.
    pub qr_code: Option<String>,
    pub requests: Vec<Message>,
    /// The only one at which `requests` work.
    pub origin: Option<String>,
    pub expires_at: Timestamp,
}

impl Service {
    pub async fn start(self: &Arc<Self>, key: ApiKey, order: Order) -> Result<Started, Refusal> {
        // A signer may be in an HSM, which must not hold up the thread that serves requests.
        self.lanes.api.run(self, move |service| service.start_now(&key, &order)).await
    }

    fn start_now(&self, key: &ApiKey, order: &Order) -> Result<Started, Refusal> {
        let setup = self.setup();
        let site = &setup.config.site;
        let mut session = Session::new(setup.query(key, &order.ask)?);
        let plan = Plan::new(&setup, order, self.clock.now())?;
        if self.metrics.sessions.get() >= site.max_sessions.into() {
            return Err(Refusal::TooManySessions(site.max_sessions));
        }
        let life = SignedDuration::from_secs(site.session_seconds.into());
        let expires_at = plan.now.checked_add(life).unwrap_or(Timestamp::MAX);
        let id = SessionId::new(expires_at)?;

        let link = match plan.link(&mut session, &id.token()) {
            Err(NoLink::Impossible(_)) if order.profile.is_none() && !order.cross_device => None,
            Err(NoLink::Impossible(why)) => return Err(Refusal::BadValue(why.into())),
            Err(NoLink::Failed(error)) => return Err(refusal_of(error)),
            Ok(link) => Some(link),
        };
        let requests = plan.browser_requests(&mut session).map_err(refusal_of)?;
        if link.is_none() && requests.is_empty() {
            let why = "nothing can be asked: the browser's API needs site.origins, \
                and a link needs [public], a signer, and a redirect_uri or cross_device";
            return Err(Refusal::BadValue(why.into()));
        }
        let qr_code = link.as_deref().filter(|_| order.cross_device).map(picture_of).transpose()?;

        let profile = order.profile.unwrap_or_default();
        let entry = Entry {
            owner: key.name.clone(),
            profile,
            signer: order.signer.clone(),
            redirect_uri: plan.redirect_uri,
            // By Annex A, the origin that the wallet reports shows that the link was not forwarded.
            needs_code: !order.cross_device && profile != Profile::AnnexA,
            stage: Stage::open(&session)?,
        };
        let version =
            Version { hash: id.token().hash(), step: 0, expires_at: expires_at.as_second() };
        self.store.insert_session(&Row { version, value: entry })?;
        self.metrics.sessions.inc();
        let origin = plan.origin.map(Into::into);
        Ok(Started { id: id.0, link, qr_code, requests, origin, expires_at })
    }
}

/// An order that the configuration allows, with its defaults.
struct Plan<'a> {
    setup: &'a Setup,
    order: &'a Order,
    origin: Option<&'a str>,
    redirect_uri: Option<Url>,
    now: Timestamp,
}

enum NoLink {
    Impossible(&'static str),
    Failed(Error),
}

impl<'a> Plan<'a> {
    fn new(setup: &'a Setup, order: &'a Order, now: Timestamp) -> Result<Self, Refusal> {
        let site = &setup.config.site;
        setup.signers.check_name(order.signer.as_deref())?;
        if order.cross_device && !site.cross_device {
            return Err(Refusal::Forbidden("site.cross_device is not set".into()));
        }
        if order.profile == Some(Profile::Age) && !site.age_link {
            return Err(Refusal::Forbidden("site.age_link is not set".into()));
        }
        if let Some(origin) = order.origin.as_ref().filter(|origin| !site.origins.contains(origin))
        {
            return Err(Refusal::Forbidden(format!(
                "site.origins does not have {}",
                quoted(origin)
            )));
        }
        let origin = order.origin.as_ref().or(site.origins.first()).map(String::as_str);
        let redirect_uri = match &order.redirect_uri {
            Some(given) => Some(allowed_redirect(site, given)?),
            // The phone that scans a code is not where the visit began.
            None if order.cross_device => None,
            None => default_redirect(site, origin),
        };
        Ok(Self { setup, order, origin, redirect_uri, now })
    }

    fn link(&self, session: &mut Session, Token(token): &Token) -> Result<String, NoLink> {
        let config = &self.setup.config;
        let public = config.public.as_ref().ok_or(NoLink::Impossible("a link needs [public]"))?;
        let request_uri = format!("{}/wallet/{token}/request", public.base_url());
        let response_uri = format!("{}/wallet/{token}/response", public.base_url());
        let signer = self.signers(Way::Link).first().copied();
        let signer = signer.ok_or(NoLink::Impossible("this link needs a [[signer]] for link"));
        let link = match self.order.profile.unwrap_or_default() {
            Profile::AnnexA => {
                let page = self.origin.and_then(|origin| Url::parse(origin).ok());
                let domain =
                    page.as_ref().and_then(Url::host_str).filter(|_| !self.order.cross_device);
                let needs_page =
                    "Annex A works only from a page at one of site.origins, on the same device";
                session.annex_a_link(&response_uri, domain.ok_or(NoLink::Impossible(needs_page))?)
            }
            _ if self.redirect_uri.is_none() && !self.order.cross_device => {
                return Err(NoLink::Impossible("a link needs a redirect_uri, or cross_device"));
            }
            Profile::Haip => {
                let link = session.link(signer?, &request_uri, &response_uri);
                link.map(|link| link.replacen("openid4vp", &config.site.link_scheme, 1))
            }
            Profile::AnnexB => {
                session.annex_b_link(signer?.identity(), &request_uri, &response_uri)
            }
            Profile::Age => session.age_link(&response_uri),
        };
        link.map_err(NoLink::Failed)
    }

    fn browser_requests(&self, session: &mut Session) -> Result<Vec<Message>, Error> {
        let Some(origin) = self.origin else { return Ok(Vec::new()) };
        let openid4vp =
            session.openid4vp_request(origin, self.signers(Way::Openid4vp).first().copied())?;
        let identities: Vec<_> =
            self.signers(Way::IsoMdoc).iter().map(|it| it.identity().clone()).collect();
        match session.iso_mdoc_request(origin, &identities) {
            Ok(iso_mdoc) => Ok(vec![openid4vp, iso_mdoc]),
            // DCQL can say what a DeviceRequest cannot.
            Err(Error::Unsupported(_)) => Ok(vec![openid4vp]),
            Err(error) => Err(error),
        }
    }

    fn signers(&self, way: Way) -> Vec<&'a RequestSigner> {
        self.setup.signers.choose(way, self.order.signer.as_deref(), self.now)
    }
}

fn allowed_redirect(site: &Site, given: &str) -> Result<Url, Refusal> {
    if given.len() > MAX_URI_BYTES {
        let rule = format!("the redirect_uri is longer than {MAX_URI_BYTES} bytes");
        return Err(Refusal::Forbidden(rule));
    }
    let is_allowed = |url: &Url| {
        let without_query = &url[..url::Position::AfterPath];
        let is_listed = match site.redirect_uris.as_slice() {
            [] => site.origins.contains(&url.origin().ascii_serialization()),
            listed => listed.iter().any(|each| each.as_str() == without_query),
        };
        let has_a_code = url.query_pairs().any(|(name, _)| name == "response_code");
        is_listed
            && is_secure(url)
            && !has_a_code
            && url.username().is_empty()
            && url.password().is_none()
    };
    let url = Url::parse(given).ok().filter(is_allowed);
    url.ok_or_else(|| {
        let rule = if site.redirect_uris.is_empty() {
            "at one of site.origins"
        } else {
            "in site.redirect_uris"
        };
        Refusal::Forbidden(format!("the redirect_uri {} is not {rule}", quoted(given)))
    })
}

/// The cookie that shows whose session it is belongs to the origin, so the browser goes back there.
fn default_redirect(site: &Site, origin: Option<&str>) -> Option<Url> {
    let is_at_origin = |url: &&Url| Some(&*url.origin().ascii_serialization()) == origin;
    let listed = site.redirect_uris.iter().find(is_at_origin).or(site.redirect_uris.first());
    listed.cloned().or_else(|| Url::parse(origin?).ok().filter(is_secure))
}

fn picture_of(link: &str) -> Result<String, Refusal> {
    let code = QrCode::new(link)
        .map_err(|why| Refusal::BadValue(format!("the link has no QR code: {why}")))?;
    Ok(format!("data:image/svg+xml;base64,{}", base64(code.to_svg())))
}

fn refusal_of(error: Error) -> Refusal {
    match error {
        Error::Key(cause) => cause.into(),
        other => Refusal::BadValue(other.to_string()),
    }
}

const MAX_URI_BYTES: usize = 2048;
