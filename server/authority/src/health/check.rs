//! The judgement of a configuration that is about to serve. It opens all that serving would, and changes nothing.

use std::fmt::Display;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_kit::renewal::SERVER_PROFILES;
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_service::sealing::read_key_file;
use mdoc_store::{Store, StoreError, survey};

use super::database::outage;
use super::finding::Finding;
use super::judgement::Judgement;
use super::situation::{Records, Situation, Trials};
use crate::config::Config;
use crate::database::Database;
use crate::followed_lists::Opening;
use crate::keys::{Keys, RenewedKey, Sources};
use crate::openid4vci::Looks;
use crate::rates::Rates;
use crate::replicas::Replica;
use crate::repository::Repository;
use crate::retrieval::Readers;
use crate::upstreams::Upstreams;
use crate::wallets::Webhook;

pub struct Checked {
    pub judgement: Judgement,
    /// The subjects that were opened, and were in order.
    pub passed: Vec<String>,
    pub would_start: bool,
}

/// It fetches the URLs in `readers.crls` and the sign-in provider's metadata, as the server would.
pub fn check(config: &Config, now: Timestamp) -> Result<Checked, Failure> {
    let mut checker = Checker {
        config,
        now,
        faults: Vec::new(),
        notes: Vec::new(),
        passed: Vec::new(),
        replicas: Vec::new(),
    };
    let opened = checker.open();
    let Checker { faults, notes, passed, replicas, .. } = checker;
    let would_start =
        faults.is_empty() && opened.as_ref().is_some_and(|it| it.records.gap_since.is_none());
    let mut judgement = match opened.filter(|_| faults.is_empty()) {
        Some(opened) => mdoc_net::block_on(opened.judge(config, now)).map_err(Failure::internal)?,
        None => Judgement { replicas, ..Judgement::of_unfit(config, faults, now) },
    };
    judgement.findings.extend(notes);
    Ok(Checked { judgement, passed, would_start })
}

struct Opened {
    keys: Keys,
    readers: Readers,
    upstreams: Upstreams,
    records: Records,
    /// The server would start, and answer 503.
    wrong_clock: Option<StoreError>,
}

impl Opened {
    async fn judge(self, config: &Config, now: Timestamp) -> Judgement {
        let Self { keys, readers, upstreams, records, wrong_clock } = &self;
        let of_readers = async {
            readers.followed().refresh().await;
            readers.refresh_crls().await;
        };
        tokio::join!(
            of_readers,
            upstreams.wallet_providers.followed().refresh(),
            upstreams.probe()
        );
        Judgement::of(&Situation {
            config,
            keys,
            readers,
            upstreams,
            contents: &keys.repository.contents(),
            now,
            outage: wrong_clock.as_ref(),
            records,
            trials: &Trials::run(keys, now).await,
            holds_status_lists: false,
        })
    }
}

struct Checker<'a> {
    config: &'a Config,
    now: Timestamp,
    /// Each of these would keep the server from starting.
    faults: Vec<Finding>,
    notes: Vec<Finding>,
    passed: Vec<String>,
    replicas: Vec<Replica>,
}

impl Checker<'_> {
    /// It goes on after a fault for as long as it can, so that one run names them all.
    fn open(&mut self) -> Option<Opened> {
        let config = self.config;
        let clock: Arc<dyn Clock> = Arc::new(self.now);
        let store = self.database();
        let stored = store.as_deref().and_then(|store| self.stored_in(store));
        let (records, renewed) = stored.unwrap_or_default();
        self.replicas.clone_from(&records.replicas);
        let store = store.filter(|_| records.tables_without_rights.is_empty());
        let wrong_clock = store.as_deref().and_then(|store| {
            store.compare_clock(&SystemClock).and_then(|()| store.check_clock()).err()
        });
        let repository = Repository::preview(config, store.as_deref(), self.now).map(Arc::new);
        let repository = self.expect(
            "repository",
            repository,
            "correct repository.roots and repository.folder",
        )?;

        let settings = || {
            config.time_zone()?;
            Webhook::read_secret(&config.holders)?;
            config.openid4vci.as_ref().map(Looks::open).transpose()?;
            let opening = Opening { clock: &clock, proxy: &config.proxy, may_write: false };
            let readers = Readers::open(
                config,
                &config.catalog()?,
                (&Rates::new(), None),
                &repository,
                opening,
            )?;
            Ok::<_, Failure>((readers, Upstreams::open(config, None, opening)?))
        };
        let remedy = "correct that setting or file; server.example.toml explains each";
        let opened = self.expect("configuration", settings(), remedy);

        let catalog = config.catalog().or_else(|_| mdoc_kit::catalog(&[])).ok()?;
        let keys = Keys::open(config, &catalog, (&repository, &renewed), &clock);
        let before = self.faults.len();
        if keys.is_err() {
            self.each_certificate(&Sources::new(
                config,
                &catalog,
                &repository.contents(),
                &renewed,
                self.now,
            ));
        }
        let remedy =
            "issue the certificate that is asked for, or correct the setting that is named";
        let keys =
            (self.faults.len() == before).then(|| self.expect(KEYS_TOGETHER, keys, remedy))??;
        let (readers, upstreams) = opened?;
        Some(Opened { keys, readers, upstreams, records, wrong_clock })
    }

    /// Gives the store only if opening it changes nothing.
    fn database(&mut self) -> Option<Arc<Store>> {
        let remedy = "as the server's user, give the database and the key file that belong together; after a restore, the new database";
        self.expect("data key", read_key_file(&self.config.database.data_key_file), remedy)?;
        let survey = survey(&self.config.database.url)
            .map_err(|error| self.faults.push(outage(&error)))
            .ok()?;
        self.passed.push("database".into());
        if survey.is_new {
            let remedy = "unless this is a new authority, correct database.url";
            self.notes.push(Finding::new(
                "database-new",
                "register",
                "this database has never been used",
                remedy,
            ));
            return None;
        }
        if !survey.pending.is_empty() {
            let message = format!("serving will apply {}", survey.pending.join(", "));
            let remedy = "run `mdoc-server migrate`, after a backup if it holds data";
            self.notes.push(Finding::new("migration-due", "schema", message, remedy));
            return None;
        }
        Some(self.expect("the database's data key", Database::open(self.config), remedy)?.store)
    }

    fn stored_in(&mut self, store: &Store) -> Option<(Records, Vec<RenewedKey>)> {
        let read = Records::read(store, self.now).and_then(|records| {
            match records.tables_without_rights.is_empty() {
                true => Ok((records, RenewedKey::read_all(store)?)),
                false => Ok((records, Vec::new())),
            }
        });
        read.map_err(|error| self.faults.push(outage(&error))).ok()
    }

    fn each_certificate(&mut self, sources: &Sources) {
        for profile in SERVER_PROFILES {
            for (file, error) in sources.faults_of(profile) {
                let remedy = format!(
                    "see that `key` and repository.roots name the right files, and that any PIN or passphrase is right; \
                     or have the CA certify this very key: mdoc-pki issue {profile} --csr {0}.csr --out {0} …",
                    file.with_extension("").display()
                );
                let code = if error.is_temporary() { "hsm-failing" } else { "cannot-start" };
                self.faults.push(Finding::new(
                    code,
                    format!("{profile} {}", file.display()),
                    error,
                    remedy,
                ));
            }
        }
    }

    fn expect<T>(
        &mut self,
        subject: &str,
        outcome: Result<T, impl Display>,
        remedy: &str,
    ) -> Option<T> {
        outcome
            .map_err(|error| self.faults.push(Finding::new("cannot-start", subject, error, remedy)))
            .inspect(|_| self.passed.push(subject.into()))
            .ok()
    }
}

const KEYS_TOGETHER: &str = "host name, and the keys together";
