//! Each subject is made here, once for each configuration, and given the parts that it needs.

use std::sync::Arc;

use mdoc_kit::Failure;

use crate::access::{AdminKeys, Gate, Sessions};
use crate::audit::AuditLog;
use crate::config::Config;
use crate::followed_lists::Opening;
use crate::health::Health;
use crate::issuance::{Issuance, StatusLists};
use crate::jobs::Jobs;
use crate::keys::{CodeKeys, Keys, RenewedKey};
use crate::lanes::Lanes;
use crate::lasting::Lasting;
use crate::maintenance::Purge;
use crate::metrics::Metrics;
use crate::openid4vci::{CredentialIssuer, WalletOffers};
use crate::publisher::Publisher;
use crate::register::Register;
use crate::repository::Repository;
use crate::retrieval::{
    Discovery, LiveConsent, Minter, OpenIdClients, OpenIdProvider, Outlooks, Readers,
    RetrievableTypes, Retrieval, TokenKinds,
};
use crate::time::LocalClock;
use crate::uploads::Uploads;
use crate::upstreams::Upstreams;
use crate::wallets::{
    Accounts, Consents, Copies, RevokedSigners, RevokedWallets, Versions, WalletDevices, Webhook,
};

/// A list, with no behaviour of its own. Whoever starts the server hands each listener the subjects
/// that it serves, and nothing below that sees the whole.
///
/// Nothing here is lost if the process dies: what matters is in the database.
#[derive(Clone)]
pub struct Subjects {
    pub admin_keys: Arc<AdminKeys>,
    pub sessions: Arc<Sessions>,
    pub audit_log: Arc<AuditLog>,
    pub register: Arc<Register>,
    pub uploads: Arc<Uploads>,
    pub readers: Arc<Readers>,
    pub outlooks: Arc<Outlooks>,
    pub minter: Arc<Minter>,
    pub retrieval: Arc<Retrieval>,
    pub openid: Arc<OpenIdProvider>,
    pub clients: Arc<OpenIdClients>,
    pub discovery: Arc<Discovery>,
    pub issuance: Arc<Issuance>,
    pub status_lists: Arc<StatusLists>,
    pub credential_issuer: Option<Arc<CredentialIssuer>>,
    pub offers: Arc<WalletOffers>,
    pub devices: Arc<WalletDevices>,
    pub copies: Arc<Copies>,
    pub accounts: Arc<Accounts>,
    pub consents: Arc<Consents>,
    pub keys: Arc<Keys>,
    pub code_keys: Arc<CodeKeys>,
    pub repository: Arc<Repository>,
    pub publisher: Arc<Publisher>,
    pub health: Arc<Health>,
    pub jobs: Arc<Jobs>,
    pub metrics: Arc<Metrics>,
    pub config: Arc<Config>,
    pub clock: LocalClock,
    /// For the subjects' methods that are not `async`, most of which wait on the database.
    pub lanes: Lanes,
}

/// Opens and checks everything that serving under this configuration needs. Nothing is served under it yet.
pub(crate) fn open_subjects(
    config: Config,
    renewed: &[RenewedKey],
    lasting: &Lasting,
    earlier: Option<&Subjects>,
) -> Result<Subjects, Failure> {
    let Lasting { database, clock, metrics, token_keys, .. } = lasting;
    let store = &database.store;
    let config = Arc::new(config);
    let local_clock = config.local_clock(Arc::clone(clock))?;
    let catalog = Arc::new(config.catalog()?);
    let issuer_url = config.issuer.base_url();
    let rates = lasting.rates.limited_by(&config);
    let restored = store.restored()?;

    let repository = Arc::new(match earlier {
        Some(earlier) => earlier.repository.reopen(&config, store, clock.now())?,
        None => Repository::open(&config, store, clock.now())?,
    });
    let keys = Arc::new(Keys::open(&config, &catalog, (&repository, renewed), clock)?);
    let code_keys = Arc::new(CodeKeys::open(&config, &keys, database)?);
    let publisher = Arc::new(Publisher::new(&repository, &keys, database, clock));
    let kept = (&rates, earlier.map(|earlier| &*earlier.readers));
    let opening = Opening { clock, proxy: &config.proxy, may_write: true };
    let readers = Arc::new(Readers::open(&config, &catalog, kept, &repository, opening)?);

    let types = Arc::new(RetrievableTypes {
        catalog: Arc::clone(&catalog),
        config: config.retrieval.clone(),
    });
    let webhook =
        Webhook::open(&config.holders, &config.proxy, database, clock, metrics)?.map(Arc::new);
    let retrieval = Arc::new(Retrieval {
        readers: Arc::clone(&readers),
        types: Arc::clone(&types),
        tokens: TokenKinds {
            store: Arc::clone(store),
            types: Arc::clone(&types),
            token_keys: Arc::clone(token_keys),
            decrypting: database.lanes.device_tokens.clone(),
            clock: Arc::clone(clock),
            issuer_url: issuer_url.into(),
            device_tokens_from: restored.tokens_from,
        },
        consent: LiveConsent {
            database: database.clone(),
            types: Arc::clone(&types),
            webhook: webhook.clone(),
            clock: Arc::clone(clock),
            seconds: config.holders.consent_seconds,
        },
        keys: Arc::clone(&keys),
        database: database.clone(),
        clock: local_clock.clone(),
        issuer_url: issuer_url.into(),
        documents_released: metrics.documents_released.clone(),
    });
    let discovery = Arc::new(Discovery {
        issuer_url: issuer_url.into(),
        has_open_registration: config.oidc.open_registration,
        types: Arc::clone(&types),
        keys: Arc::clone(&keys),
        written: Default::default(),
    });
    let clients = Arc::new(OpenIdClients::new(&discovery, &readers, database, clock));

    let status_lists = Arc::new(StatusLists::new(&lasting.signed_lists, &keys, database, clock));
    let issuance = Arc::new(Issuance {
        store: Arc::clone(store),
        gate: Gate::new(database, clock),
        catalog: Arc::clone(&catalog),
        keys: Arc::clone(&keys),
        code_keys: Arc::clone(&code_keys),
        entries: Arc::clone(&lasting.status_entries),
        queues: Arc::clone(&lasting.issuing),
        lane: database.lanes.issuance.clone(),
        under_way: Arc::clone(&lasting.copies_under_way),
        clock: local_clock.clone(),
        metrics: Arc::clone(metrics),
        issuer_url: issuer_url.into(),
        config: config.issuance.clone(),
        claim169: config.claim169.clone(),
        retrieval: config.retrieval.clone(),
    });

    let upstreams =
        Upstreams::open(&config, earlier.map(|earlier| &earlier.jobs.upstreams), opening)?;
    let credential_issuer = CredentialIssuer::open(
        &config,
        (&issuance, &upstreams),
        (rates.openid4vci, &restored.id),
        lasting,
    )?
    .map(Arc::new);
    let offers = Arc::new(WalletOffers::new(credential_issuer.clone(), database, clock));
    let revoked_signers = Arc::new(RevokedSigners::new(&repository, database));
    let versions = Versions {
        catalog: Arc::clone(&catalog),
        ages: config.issuance.ages.clone(),
        signers: Arc::clone(&revoked_signers),
        restore: restored.id,
    };
    let audit_log = Arc::new(AuditLog::new(database, clock));
    let jobs = Arc::new(Jobs {
        webhook,
        revoked_signers,
        revoked_wallets: RevokedWallets {
            providers: Arc::clone(&upstreams.wallet_providers),
            database: database.clone(),
            clock: Arc::clone(clock),
        },
        upstreams: upstreams.clone(),
        audit_log: Arc::clone(&audit_log),
        audit: config.audit.clone(),
        catalog: Arc::clone(&catalog),
        purge: Purge {
            database: database.clone(),
            clock: Arc::clone(clock),
            metrics: Arc::clone(metrics),
        },
        keys: Arc::clone(&keys),
        token_keys: Arc::clone(token_keys),
        code_keys: Arc::clone(&code_keys),
        publisher: Arc::clone(&publisher),
        readers: Arc::clone(&readers),
        status_lists: Arc::clone(&status_lists),
        metrics: Arc::clone(metrics),
        database: database.clone(),
        clock: Arc::clone(clock),
    });
    let health =
        Arc::new(Health::new(&config, (&keys, &readers, &status_lists), &upstreams, lasting));
    let of_register = (keys.signers().mandates(), rates.searches);
    let register = Arc::new(Register::new(&config, &catalog, of_register, database, &local_clock));

    keys.publish_signers(store)?;
    keys.renew_staples();
    let sessions = Arc::new(Sessions::new(&config.admin, upstreams.staff_sign_in, database, clock));
    // They are refused under this configuration whether or not that works.
    let _ = sessions.delete_ended();
    Ok(Subjects {
        admin_keys: Arc::new(AdminKeys::new(database, clock)),
        sessions,
        audit_log,
        uploads: Arc::new(Uploads::new(&register, &lasting.uploads_under_way, database, clock)),
        register,
        outlooks: Arc::new(Outlooks {
            readers: Arc::clone(&readers),
            types: Arc::clone(&types),
            gate: Gate::new(database, clock),
        }),
        minter: Arc::new(Minter::new(&types, database, clock, metrics)),
        openid: Arc::new(OpenIdProvider::new(&retrieval, &clients, &discovery, database, clock)),
        devices: Arc::new(WalletDevices::new(
            &config,
            (rates.wallet_calls, &upstreams.wallet_providers),
            database,
            &local_clock,
        )),
        copies: Arc::new(Copies::new(&catalog, database, &local_clock)),
        accounts: Arc::new(Accounts::new(
            &config,
            (&keys, token_keys),
            versions,
            database,
            &local_clock,
        )),
        consents: Arc::new(Consents::new(database, restored.tokens_from, clock)),
        health,
        readers,
        retrieval,
        clients,
        discovery,
        issuance,
        status_lists,
        credential_issuer,
        offers,
        keys,
        code_keys,
        repository,
        publisher,
        jobs,
        metrics: Arc::clone(metrics),
        config,
        clock: local_clock,
        lanes: database.lanes.clone(),
    })
}
