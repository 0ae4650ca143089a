//! Checking the CA's answer, and giving it to every replica in one commit.

use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Crl, Profile};
use mdoc_kit::Failure;
use mdoc_kit::renewal::{Answer, PublishedRoot};
use mdoc_service::database::pause;
use mdoc_store::{AuditEntry, RENEWED_KEYS_SETTING, REQUESTED_KEYS_SETTING, StoreError};

use super::subject::{Renewal, RequestedKey};
use crate::access::{Operation, Principal};
use crate::keys::{Duty, KeySet, RenewedKey, Sources};
use crate::replicas::{RENEWALS, Replica, renewals_digest};
use crate::repository::{Accepted, Contents, Rejection};
use crate::time::later;

#[derive(Default)]
pub struct Installed {
    /// Those that are new.
    pub certificates: Vec<(Profile, Certificate)>,
    /// The paths of the repository's files that are new.
    pub files: Vec<String>,
    /// The roots that the server has learnt of.
    pub new_roots: Vec<Certificate>,
    /// Roots of the CA to which no link leads from repository.roots. Nothing of theirs is installed.
    pub unknown_roots: Vec<Certificate>,
    /// The key id of the root that the server moves to, if it does.
    pub moves_to: Option<String>,
    /// The digest that a replica has once it has taken all of it in.
    digest: String,
    /// From when the new certificates are preferred.
    pub in_use_from: Timestamp,
}

/// All that one commit changes.
struct Change {
    files: Vec<Accepted>,
    renewed: Vec<RenewedKey>,
    installed: Installed,
}

impl Renewal<'_> {
    /// An answer that is installed already changes nothing.
    pub fn install(&self, principal: &Principal, answer: &Answer) -> Result<Installed, Failure> {
        let action = self
            .gate
            .enter(principal, Operation::INSTALL_RENEWAL)
            .about("request", &answer.request_sha256);
        let serials: Vec<String> =
            answer.certificates.iter().map(|it| it.serial().to_string()).collect();
        let action = action.about("serials", serials.join(" "));
        let entry = action.authorize()?;
        self.commit(answer, entry.as_ref()).map_err(|failure| action.record_failure(entry, failure))
    }

    /// Waits until every replica has the certificates, and they are in use. Gives the replicas that do not have them.
    pub fn await_replicas(&self, installed: &Installed) -> Result<Vec<Replica>, StoreError> {
        let store = &self.database.store;
        let give_up_at = later(self.clock.now(), PATIENCE_SECONDS);
        loop {
            let now = self.clock.now();
            let mut replicas = Replica::read_all(store, now)?;
            let is_unattended = replicas.is_empty();
            replicas
                .retain(|replica| replica.state.shared.get(RENEWALS) != Some(&installed.digest));
            let is_coming = |replica: &Replica| replica.state.refusal.is_none();
            if is_unattended
                || give_up_at <= now
                || installed.in_use_from <= now && !replicas.iter().any(is_coming)
            {
                return Ok(replicas);
            }
            pause(self.clock.wait(Duration::from_millis(250)));
        }
    }

    /// The commit succeeds only if nothing has been published since the answer was checked.
    fn commit(&self, answer: &Answer, entry: Option<&AuditEntry>) -> Result<Installed, Failure> {
        let store = &self.database.store;
        for _ in 0..MAX_ATTEMPTS {
            let version = store.published_version()?;
            let Change { files, mut renewed, mut installed } = self.check(answer)?;
            if files.is_empty() && installed.certificates.is_empty() {
                return Ok(installed);
            }
            // Counted from here, since opening the keys may have taken a while.
            let now = self.clock.now();
            let is_served = !Replica::read_all(store, now)?.is_empty();
            installed.in_use_from = later(now, if is_served { SETTLING_SECONDS } else { 0 });
            let new = renewed.iter_mut().filter(|key| key.preferred_from == Timestamp::MAX);
            new.for_each(|key| key.preferred_from = installed.in_use_from);

            let files: Vec<_> =
                files.iter().map(|file| (file.path.as_str(), file.content.as_slice())).collect();
            let replace = |stored: &mut Vec<RenewedKey>| stored.clone_from(&renewed);
            if store.publish_with_setting(
                &version,
                &files,
                (RENEWED_KEYS_SETTING, replace),
                entry,
            )? {
                self.forget_requested(&answer.certificates);
                return Ok(installed);
            }
        }
        Err(StoreError::Busy.into())
    }

    fn check(&self, answer: &Answer) -> Result<Change, Failure> {
        let store = &self.database.store;
        let now = self.clock.now();
        let mut contents = Contents::clone(&self.repository()?.contents());
        let mut installed = Installed::default();
        let mut files = take_roots(&mut contents, &answer.roots, &mut installed, now)?;

        let stored = RenewedKey::read_all(store)?;
        let mut renewed = stored.clone();
        let requested: Vec<RequestedKey> = store.setting(REQUESTED_KEYS_SETTING)?;
        for certificate in &answer.certificates {
            if renewed.iter().all(|known| known.certificate != *certificate) {
                let new = pair(certificate, &requested, &contents, now)?;
                installed.certificates.push((new.profile, certificate.clone()));
                files.extend(
                    (new.profile == Profile::JwsSigner)
                        .then(|| contents.accept(certificate.der(), now).ok())
                        .flatten(),
                );
                renewed.push(new);
            }
        }
        files.retain(|file| file.is_new);
        installed.files = files.iter().map(|file| file.path.clone()).collect();
        let before =
            KeySet::open(&Sources::new(self.config, &self.catalog, &contents, &stored, now))?;
        let mut after = None;
        if !installed.certificates.is_empty() {
            forget_succeeded(&mut renewed, &contents, now);
            let keys = after.insert(self.try_keys(&contents, &renewed, &installed.certificates)?);
            installed.moves_to =
                Some(keys.preferred_root_id()).filter(|root| *root != before.preferred_root_id());
        }
        let is_answered =
            |key: &&RequestedKey| answer.certificates.iter().any(|it| key_id_of(it) == key.key_id);
        if installed.moves_to.is_some()
            && requested
                .iter()
                .filter(is_answered)
                .any(|key| key.made_under != before.preferred_root_id())
        {
            return Err(Failure::refused(
                ErrorCode::Rollback,
                "nothing is installed: the request was made before the server moved to its present root, and would undo that; make a new one",
            ));
        }
        let keys = after.unwrap_or(before);
        installed.digest =
            renewals_digest(renewed.iter().filter(|key| !keys.has_lost_key_of(&key.certificate)));
        Ok(Change { files, renewed, installed })
    }

    /// Opens every key as a replica will, and signs with each new one.
    fn try_keys(
        &self,
        contents: &Contents,
        renewed: &[RenewedKey],
        new: &[(Profile, Certificate)],
    ) -> Result<KeySet, Failure> {
        let keys = KeySet::open(&Sources::new(
            self.config,
            &self.catalog,
            contents,
            renewed,
            self.clock.now(),
        ))?;
        for (profile, certificate) in new {
            let own = keys.all().find(|own| own.certificate() == certificate).ok_or_else(|| {
                let why = format!("is no {profile} that this configuration would use; has it changed since the request?");
                refusal(ErrorCode::Invalid, certificate, &why)
            })?;
            own.try_signing().map_err(|error| {
                refusal(ErrorCode::Key, certificate, &format!("cannot sign: {error}"))
            })?;
        }
        Ok(keys)
    }

    /// Should this fail, they go with their age.
    fn forget_requested(&self, certificates: &[Certificate]) {
        let forget = |waiting: &mut Vec<RequestedKey>| {
            waiting.retain(|key| certificates.iter().all(|it| key_id_of(it) != key.key_id));
            Ok(())
        };
        let _ = self.database.store.change_setting(REQUESTED_KEYS_SETTING, forget);
    }
}

/// The oldest root comes first, so each is known by the time that its turn comes, if a link leads to it.
fn take_roots(
    contents: &mut Contents,
    roots: &[PublishedRoot],
    installed: &mut Installed,
    now: Timestamp,
) -> Result<Vec<Accepted>, Failure> {
    let mut accepted = Vec::new();
    let known_before: Vec<String> = contents.authorities().keys().cloned().collect();
    for PublishedRoot { certificate: root, crl, issued } in roots {
        let Some(entry) = contents.authority_of(root) else {
            installed.unknown_roots.push(root.clone());
            continue;
        };
        installed.new_roots.extend((!known_before.contains(&entry.id())).then(|| root.clone()));
        let is_revoked = |it: &&Certificate| {
            it.is_ca() && crl.as_ref().is_some_and(|crl| crl.revoked().contains_key(&it.serial()))
        };
        crl.iter().zip(&entry.crl).try_for_each(|(new, held)| check_ca_is_current(new, held))?;
        // repository.roots may have another certificate of the same key.
        let own = entry.root().is_none().then(|| root.der());
        let files = own.into_iter().chain(crl.iter().map(|crl| crl.der()));
        for file in files.chain(issued.iter().filter(|it| !is_revoked(it)).map(Certificate::der)) {
            accepted.push(contents.accept(file, now).map_err(|rejection| {
                let (code, hint) = match rejection {
                    Rejection::Older(_) => (ErrorCode::Rollback, ". Hold the ceremony again, with the same request"),
                    Rejection::Early(_) => (ErrorCode::NotYetValid, ". Check the clocks here and at the CA"),
                    _ => (ErrorCode::Untrusted, ""),
                };
                let name = quoted(&root.subject().label());
                Failure::refused(code, format!("a file of the root {name} is refused, and nothing is installed: {rejection}{hint}"))
            })?);
        }
    }
    if installed.unknown_roots.len() == roots.len() {
        return Err(Failure::refused(
            ErrorCode::Untrusted,
            "the answer has no root that is in repository.roots, or linked from them; is it from another CA?",
        ));
    }
    let last_known =
        roots.iter().rposition(|it| !installed.unknown_roots.contains(&it.certificate));
    let newest = last_known.and_then(|place| roots.get(place));
    if let Some(Err(stale)) = newest.and_then(|root| Some(root.crl.as_ref()?.check_current(now))) {
        return Err(Failure::refused(
            ErrorCode::Expired,
            format!(
                "nothing is installed, since {stale}. Hold the ceremony again, with the same request"
            ),
        ));
    }
    // Only one that is newer than all that we know can be meant for us.
    installed
        .unknown_roots
        .retain(|root| roots.iter().position(|it| it.certificate == *root) > last_known);
    Ok(accepted)
}

/// A later CRL that does not go on from the one that is served comes from an earlier copy of the CA's folder.
fn check_ca_is_current(new: &Crl, held: &Crl) -> Result<(), Failure> {
    if new.der() == held.der() || new.this_update() <= held.this_update() || new.continues(held) {
        return Ok(());
    }
    let forgotten = held.revoked().keys().filter(|serial| !new.revoked().contains_key(serial));
    let forgotten: String =
        forgotten.map(|serial| format!(", and forgets that {serial} is revoked")).collect();
    Err(Failure::refused(
        ErrorCode::Rollback,
        format!(
            "nothing is installed: the CA's CRL does not go on from the one that is served{forgotten}. Its folder is an earlier copy. \
             Use the latest, or make one with `mdoc-pki backup` and `mdoc-pki restore --crl`, giving the CRL that is served"
        ),
    ))
}

fn pair(
    certificate: &Certificate,
    requested: &[RequestedKey],
    contents: &Contents,
    now: Timestamp,
) -> Result<RenewedKey, Failure> {
    let refuse = |code, why| Err(refusal(code, certificate, why));
    let Some(RequestedKey { profile, key, .. }) =
        requested.iter().find(|key| key.key_id == key_id_of(certificate))
    else {
        let why = "is for a key that this server has not requested, has discarded, or has lost in a restore; make a new request";
        return refuse(ErrorCode::NotFound, why);
    };
    match contents.authorities().values().find(|root| certificate.is_issued_by(root.certificate()))
    {
        None => refuse(
            ErrorCode::Untrusted,
            "is not signed by a root in repository.roots, or by one linked from them",
        ),
        Some(root) if root.has_revoked(certificate) => {
            refuse(ErrorCode::Revoked, "is revoked; make a new request")
        }
        Some(_) if certificate.not_after() <= now => {
            refuse(ErrorCode::Expired, "has expired; make a new request")
        }
        Some(root) if root.crl.as_ref().is_none_or(|crl| crl.check_current(now).is_err()) => {
            refuse(
                ErrorCode::RevocationUnknown,
                "has no current CRL, so readers would refuse it. Hold the ceremony again, with the same request",
            )
        }
        Some(_) => Ok(RenewedKey {
            profile: *profile,
            certificate: certificate.clone(),
            key: key.clone(),
            preferred_from: Timestamp::MAX,
        }),
    }
}

/// One that has ended or is revoked stays only while it is the last with its duty, for health to explain.
fn forget_succeeded(renewed: &mut Vec<RenewedKey>, contents: &Contents, now: Timestamp) {
    let duty = |key: &RenewedKey| Duty::of(key.profile, &key.certificate);
    let is_live = |key: &RenewedKey| !is_over(&key.certificate, contents, now);
    let filled: Vec<Duty> = renewed.iter().filter(|key| is_live(key)).map(duty).collect();
    renewed.retain(|key| is_live(key) || !filled.contains(&duty(key)));
}

fn is_over(certificate: &Certificate, contents: &Contents, now: Timestamp) -> bool {
    let mut roots = contents.authorities().values();
    certificate.not_after() < now
        || roots.any(|root| {
            root.has_revoked(certificate) && certificate.is_issued_by(root.certificate())
        })
}

fn refusal(code: ErrorCode, certificate: &Certificate, why: &str) -> Failure {
    let name = quoted(&certificate.subject().label());
    Failure::refused(
        code,
        format!(
            "nothing is installed, since the certificate {name} ({}) {why}",
            certificate.serial()
        ),
    )
}

fn key_id_of(certificate: &Certificate) -> String {
    hex::encode(certificate.public_key().key_id())
}

/// Replicas look every two seconds.
const SETTLING_SECONDS: i64 = 5;
const PATIENCE_SECONDS: i64 = 20;
const MAX_ATTEMPTS: usize = 5;
