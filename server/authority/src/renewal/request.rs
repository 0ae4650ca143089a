//! Making new keys, and the request for their certificates.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::{Csr, Profile, Serial};
use mdoc_crypto::{Curve, random_bytes};
use mdoc_kit::keys::KeyLocation;
use mdoc_kit::renewal::{Request, Wanted};
use mdoc_kit::{Clock, Failure};
use mdoc_store::REQUESTED_KEYS_SETTING;

use super::due::{Due, Survey, Wishes};
use super::subject::{Renewal, RequestedKey};
use crate::access::{Operation, Principal};
use crate::keys::{KeptKey, Keys, OwnCertificate, RenewedKey};
use crate::time::{DAY, later};

pub struct Requested {
    pub request: Request,
    pub certificates: Vec<RequestedCertificate>,
}

pub struct RequestedCertificate {
    pub profile: Profile,
    pub name: String,
    pub predecessor: Serial,
    /// Its key id.
    pub root: String,
    /// Whether that is another root than its predecessor's.
    pub is_moving: bool,
    pub reason: String,
    /// Where its key is, if that is in an HSM.
    pub token: Option<KeyLocation>,
}

impl Renewal<'_> {
    /// It asks for what is due at `at`. Each request has keys of its own, and the answer to any can be installed.
    pub fn request(
        &self,
        principal: &Principal,
        wishes: &Wishes,
        at: Timestamp,
    ) -> Result<Requested, Failure> {
        let action = self.gate.enter(principal, Operation::REQUEST_RENEWAL);
        action.authorize()?;
        let store = &self.database.store;
        let repository = self.repository()?;
        let contents = repository.contents();
        let clock: Arc<dyn Clock> = Arc::new(at);
        let keys = Keys::open(
            self.config,
            &self.catalog,
            (&repository, &RenewedKey::read_all(store)?),
            &clock,
        )?;
        let list_use = store.list_use()?;
        let survey = Survey {
            config: self.config,
            keys: &keys,
            contents: &contents,
            list_use,
            wishes,
            now: at,
        };
        let all_due = survey.all_due()?;

        let now = self.clock.now();
        let is_succeeded = |own: &OwnCertificate| {
            let has_successor = |due: &Due| {
                let is_bound = matches!(own.profile, Profile::StatusSigner | Profile::OcspSigner);
                due.predecessor.duty == own.duty && (!is_bound || own.is_under(due.root))
            };
            all_due.iter().any(has_successor)
        };
        let kept = keys.all().filter(|own| keys.is_active(own, at) && !is_succeeded(own));
        let mut request = Request {
            issuer_url: self.config.issuer.base_url().into(),
            made_at: now,
            roots: contents.authorities().keys().cloned().collect(),
            wanted: Vec::new(),
            kept: kept.map(|own| own.certificate().clone()).collect(),
        };
        let mut certificates = Vec::new();
        let mut new_keys = Vec::new();
        for due in all_due {
            let (key, wanted) = make_key(&due, keys.preferred_root_id(), now)?;
            certificates.push(describe(due, &key));
            request.wanted.push(wanted);
            new_keys.push(key);
        }

        let keep = |waiting: &mut Vec<RequestedKey>| {
            let is_recent = |key: &RequestedKey| now < later(key.made_at, KEPT_DAYS * DAY);
            waiting.retain(|key| is_recent(key) && !wishes.discards_earlier);
            waiting.extend(new_keys.iter().cloned());
            waiting.drain(..waiting.len().saturating_sub(MAX_WAITING));
            Ok(())
        };
        let action = action.about("sha256", request.sha256()).about("keys", new_keys.len());
        action.run(|| Ok::<_, Failure>(store.change_setting(REQUESTED_KEYS_SETTING, keep)?))?;
        Ok(Requested { request, certificates })
    }
}

fn make_key(
    Due { predecessor, root, .. }: &Due,
    made_under: String,
    now: Timestamp,
) -> Result<(RequestedKey, Wanted), Failure> {
    let profile = predecessor.profile;
    let model = &predecessor.model;
    let curve = model.certificate.public_key().curve().unwrap_or(Curve::P256);
    let suffix = format!(
        "-{}-{}",
        now.strftime("%Y%m%d"),
        hex::encode(random_bytes::<3>().map_err(Failure::internal)?)
    );
    let (key, signer) = KeptKey::generate(&model.credential, curve, &suffix)?;
    let wanted = Wanted {
        profile,
        root: hex::encode(root.key_id()),
        csr: Csr::write(&*signer, profile.name(), &[])?,
        predecessor: predecessor.certificate().clone(),
    };
    Ok((
        RequestedKey {
            profile,
            key_id: hex::encode(signer.public_key().key_id()),
            key,
            made_under,
            made_at: now,
        },
        wanted,
    ))
}

fn describe(Due { predecessor, root, reason }: Due, key: &RequestedKey) -> RequestedCertificate {
    RequestedCertificate {
        profile: predecessor.profile,
        name: predecessor.certificate().subject().label(),
        predecessor: predecessor.certificate().serial(),
        root: hex::encode(root.key_id()),
        is_moving: !predecessor.is_under(root),
        reason,
        token: key.key.token().cloned(),
    }
}

const KEPT_DAYS: i64 = 365;
const MAX_WAITING: usize = 200;
