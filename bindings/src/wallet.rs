//! The holder's side.

use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mdoc_client::engagement::{Ble, Transport};
use mdoc_client::holder::{Consent, TokenOrder, Visitor, new_service_uuid};
use mdoc_client::presentation::dc_api::Message;
use mdoc_client::wallet::{self, CopyOrder, Invitation, IssuerTrust, KeyStore, SoftwareKeys};
use mdoc_client::{FolderStorage, TrustFile};
use parking_lot::Mutex;

use crate::callbacks::{AppKeys, AppStorage, Keys, Storage};
use crate::error::MdocError;
use crate::network::{NetworkOptions, certificates, refuse_misspelling, release_of};
use crate::offers::{Offer, fetched};
use crate::records::{Code, Device, HeldCopy, HistoryEntry, Refreshed, Renewal, system_time};
use crate::requests::{ReaderRequest, SiteRequest, WalletSession};
use crate::runtime::run;

/// Whose requests a wallet trusts, and how it reaches them.
#[derive(Default, uniffi::Record)]
pub struct WalletOptions {
    /// Roots for the signers of sites' and readers' requests, and for sites' TLS beside the system's.
    #[uniffi(default = [])]
    pub site_roots: Vec<Vec<u8>>,
    /// The path of a trust file, whose lists and roots for readers are trusted for signers too.
    #[uniffi(default = None)]
    pub trust_file: Option<String>,
    #[uniffi(default = None)]
    pub network: Option<NetworkOptions>,
}

/// One holder's documents: at most one enrolment, and any number of accepted offers. Open one at a time on a storage.
#[derive(uniffi::Object)]
pub struct Wallet {
    inner: wallet::Wallet,
    warnings: Arc<Mutex<VecDeque<String>>>,
}

#[uniffi::export]
impl Wallet {
    /// Goes on from what the storage holds. Without `keys`, unencrypted ones are kept in the storage.
    #[uniffi::constructor(default(options = None))]
    pub fn new(
        storage: Arc<dyn Storage>,
        keys: Option<Arc<dyn Keys>>,
        options: Option<WalletOptions>,
    ) -> Result<Self, MdocError> {
        Self::open(Arc::new(AppStorage(storage)), keys, options.unwrap_or_default())
    }

    /// The same, with files in a folder for its storage.
    #[uniffi::constructor(default(keys = None, options = None))]
    pub fn in_folder(
        folder: String,
        keys: Option<Arc<dyn Keys>>,
        options: Option<WalletOptions>,
    ) -> Result<Self, MdocError> {
        Self::open(Arc::new(FolderStorage::new(folder)), keys, options.unwrap_or_default())
    }

    /// The issuer's name for this device, by which a push is addressed. Absent unless it is enrolled.
    pub fn device_id(&self) -> Option<String> {
        Some(self.inner.holder().ok()?.enrollment().device_id().into())
    }

    /// The `SubjectPublicKeyInfo` of the key that enrols, for a key attestation. It is made if there is none yet.
    pub async fn device_key(self: Arc<Self>) -> Result<Vec<u8>, MdocError> {
        run(async move { Ok(self.inner.device_key().await?.spki().into()) }).await
    }

    /// Spends an enrolment code. After the code `outcome-unknown`, call it again: that gives the same account.
    #[uniffi::method(default(device_name = None, key_attestation = None))]
    pub async fn enroll(
        self: Arc<Self>,
        issuer_url: String,
        code: String,
        roots: Vec<Vec<u8>>,
        device_name: Option<String>,
        key_attestation: Option<String>,
    ) -> Result<(), MdocError> {
        let trust = IssuerTrust::new(certificates(&roots)?);
        let mut invitation = Invitation::new(&issuer_url, &code);
        invitation.device_name = device_name;
        invitation.key_attestation = key_attestation;
        run(async move { Ok(self.inner.enroll(&invitation, &trust).await?) }).await
    }

    /// Deletes the enrolment with its keys and copies, so that the wallet can enrol again. The issuer is not told.
    pub async fn forget_enrollment(self: Arc<Self>) -> Result<(), MdocError> {
        run(async move { Ok(self.inner.forget_enrollment().await?) }).await
    }

    /// Reads an offer's link, and asks its issuer what is on offer. Its documents must chain to `roots`.
    /// `web_roots` are trusted for its HTTPS, beside the system's.
    #[uniffi::method(default(web_roots = []))]
    pub async fn open_offer(
        self: Arc<Self>,
        link: String,
        roots: Vec<Vec<u8>>,
        web_roots: Vec<Vec<u8>>,
    ) -> Result<Offer, MdocError> {
        let trust = IssuerTrust::new(certificates(&roots)?);
        let web_roots = certificates(&web_roots)?;
        run(async move { Ok(Offer::new(self.inner.open_offer(&link, &trust, &web_roots).await?)) })
            .await
    }

    /// A code for one retrieval of at most these elements, good for two minutes. With `ask`, the holder
    /// decides when a reader has come. With `offline`, it is made with no network.
    #[uniffi::method(default(doc_type = "org.iso.18013.5.1.mDL", ask = true, offline = false))]
    pub async fn show_code(
        self: Arc<Self>,
        elements: HashMap<String, Vec<String>>,
        doc_type: String,
        ask: bool,
        offline: bool,
    ) -> Result<Code, MdocError> {
        let mut order = TokenOrder::new(release_of(&doc_type, &elements));
        refuse_misspelling(&order.release)?;
        order.consent = if ask { Consent::Ask } else { Consent::Given };
        run(async move {
            let offer = match offline {
                true => self.inner.show_code_offline(&order).await?,
                false => self.inner.show_code(&order).await?,
            };
            let text = offer.engagement_without_radio()?.to_text();
            Ok(Code { text, expires_at: system_time(offer.expires_at()) })
        })
        .await
    }

    /// Waits for the reader that presents the code on show. The code `cancelled` says that a second one has too.
    #[uniffi::method(default(wait_seconds = 120))]
    pub async fn next_request(
        self: Arc<Self>,
        wait_seconds: u32,
    ) -> Result<Option<Arc<ReaderRequest>>, MdocError> {
        run(async move {
            let request = self.inner.next_request(Duration::from_secs(wait_seconds.into())).await?;
            Ok(request
                .map(|request| Arc::new(ReaderRequest { wallet: self.inner.clone(), request })))
        })
        .await
    }

    /// Fetches copies to show to sites and to readers nearby, and gives how many came.
    #[uniffi::method(default(doc_type = "org.iso.18013.5.1.mDL", mac = false))]
    pub async fn fetch(
        self: Arc<Self>,
        count: u8,
        doc_type: String,
        mac: bool,
    ) -> Result<u32, MdocError> {
        run(async move { fetched(self.inner.fetch(&doc_type, &CopyOrder::new(count).mac(mac)).await?) }).await
    }

    /// Reads the account, and brings every copy and the history up to date. Call it daily, and when a push says so.
    pub async fn refresh(self: Arc<Self>) -> Result<Refreshed, MdocError> {
        run(async move {
            Ok(self.inner.refresh().await.map(|(account, all)| Refreshed::new(account, all))?)
        })
        .await
    }

    /// For the moment before a copy is shown: replaces those that a public list shows to be revoked.
    pub async fn check_copies(self: Arc<Self>) -> Result<Vec<Renewal>, MdocError> {
        run(async move { Ok(self.inner.check_copies().await?.into_iter().map(Into::into).collect()) }).await
    }

    /// Opens a site's link. For an `mdoc:` link, `origin` is the domain that it came from.
    #[uniffi::method(default(origin = ""))]
    pub async fn open_link(
        self: Arc<Self>,
        link: String,
        origin: String,
    ) -> Result<Arc<SiteRequest>, MdocError> {
        run(async move { Ok(SiteRequest::new(self.inner.open_link(&link, &origin).await?)) }).await
    }

    /// Reads the JSON `{"requests": […]}` that a page gave to the browser. `origin` is the page's, by the browser's word.
    pub async fn open_from_browser(
        self: Arc<Self>,
        requests: String,
        origin: String,
    ) -> Result<Arc<SiteRequest>, MdocError> {
        let mut json: serde_json::Value =
            serde_json::from_str(&requests).map_err(MdocError::malformed)?;
        let listed = json
            .get_mut("requests")
            .ok_or_else(|| MdocError::malformed("the JSON has no requests"))?;
        let requests: Vec<Message> =
            serde_json::from_value(listed.take()).map_err(MdocError::malformed)?;
        run(async move { Ok(SiteRequest::new(self.inner.open_from_browser(&requests, &origin).await?)) }).await
    }

    /// Starts a session with a reader nearby, over BLE with the phone as the peripheral, or else as the central.
    #[uniffi::method(default(as_peripheral = true))]
    pub fn start_session(&self, as_peripheral: bool) -> Result<WalletSession, MdocError> {
        let uuid = new_service_uuid()?;
        let mut ble = Ble::default();
        ble.peripheral_uuid = as_peripheral.then_some(uuid);
        ble.central_uuid = (!as_peripheral).then_some(uuid);
        Ok(WalletSession::new(self.inner.engage(vec![Transport::Ble(ble)])?, uuid))
    }

    pub fn copies(&self) -> Result<Vec<HeldCopy>, MdocError> {
        Ok(self.inner.copies()?.into_iter().map(Into::into).collect())
    }

    /// What was shared, the oldest first.
    pub fn history(&self) -> Result<Vec<HistoryEntry>, MdocError> {
        Ok(self.inner.history()?.into_iter().map(Into::into).collect())
    }

    pub fn clear_history(&self) -> Result<(), MdocError> {
        Ok(self.inner.clear_history()?)
    }

    pub async fn devices(self: Arc<Self>) -> Result<Vec<Device>, MdocError> {
        run(async move {
            let own = self.device_id();
            let all = self.inner.holder()?.devices().await?.into_iter();
            Ok(all
                .map(|it| Device {
                    is_this_one: own.as_ref() == Some(&it.id),
                    id: it.id,
                    name: it.name,
                })
                .collect())
        })
        .await
    }

    /// Revokes one of the holder's devices, with its codes and copies.
    pub async fn revoke_device(self: Arc<Self>, id: String) -> Result<(), MdocError> {
        run(async move { Ok(self.inner.holder()?.revoke_device(&id).await?) }).await
    }

    /// Turns server retrieval off or on, and gives whether it is on. The issuer has a switch of its own.
    pub async fn set_retrieval(self: Arc<Self>, enabled: bool) -> Result<bool, MdocError> {
        run(async move { Ok(self.inner.holder()?.set_retrieval(enabled).await?.enabled) }).await
    }

    /// What has gone wrong since this was last called, without stopping a call.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut *self.warnings.lock()).into()
    }
}

impl Wallet {
    fn open(
        storage: Arc<dyn mdoc_client::Storage>,
        keys: Option<Arc<dyn Keys>>,
        options: WalletOptions,
    ) -> Result<Self, MdocError> {
        let mut visitor = Visitor::new(certificates(&options.site_roots)?);
        if let Some(path) = options.trust_file {
            visitor = visitor.trust_file(TrustFile::read(Path::new(&path))?);
        }
        let has_app_keys = keys.is_some();
        let keys: Arc<dyn KeyStore> = match keys {
            Some(keys) => Arc::new(AppKeys(keys)),
            None => Arc::new(SoftwareKeys::new(Arc::clone(&storage))),
        };
        let warnings = Arc::<Mutex<VecDeque<String>>>::default();
        let unread = Arc::clone(&warnings);
        let network = options.network.unwrap_or_default();
        let builder = wallet::Wallet::builder(storage, keys)
            .guarded_keys(has_app_keys)
            .visitor(visitor)
            .proxy(network.proxy()?)
            .on_warning(move |warning| {
                let mut unread = unread.lock();
                if unread.len() == MAX_WARNINGS {
                    unread.pop_front();
                }
                unread.push_back(warning.into());
            });
        let builder = network.allowed().try_fold(builder, |all, each| all.allow_network(each))?;
        Ok(Self { inner: builder.open()?, warnings })
    }
}

const MAX_WARNINGS: usize = 100;
