//! The verifier's side.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mdoc_client::engagement::Transport;
use mdoc_client::presentation::{self, Handover};
use mdoc_client::{
    Checks, Engagement, ErrorCode, Method, Role, Signed, TrustFile, TrustStore, VerifiedDocument,
};
use parking_lot::Mutex;

use crate::document::Document;
use crate::error::MdocError;
use crate::network::{NetworkOptions, certificates, doc_request};
use crate::runtime::run;

/// Whom a reader trusts, and how it asks.
#[derive(uniffi::Record)]
pub struct ReaderOptions {
    /// IACA roots, as the content of PEM or DER files.
    #[uniffi(default = [])]
    pub roots: Vec<Vec<u8>>,
    /// The path of a trust file, whose lists are kept up to date in the background.
    #[uniffi(default = None)]
    pub trust_file: Option<String>,
    /// Where lists and CRLs outlast the program.
    #[uniffi(default = None)]
    pub cache_folder: Option<String>,
    /// What a holder who is asked for consent sees, marked as not verified.
    #[uniffi(default = None)]
    pub name: Option<String>,
    /// Goes on, with a warning, when no usable CRL can be had.
    #[uniffi(default = false)]
    pub allow_unknown_revocation: bool,
    /// How long to wait for an issuer, who may be asking the holder.
    #[uniffi(default = 120)]
    pub max_wait_seconds: u32,
    #[uniffi(default = None)]
    pub network: Option<NetworkOptions>,
}

/// Retrieves and verifies documents. Keep one and share it.
#[derive(uniffi::Object)]
pub struct Reader(mdoc_client::Reader);

#[uniffi::export]
impl Reader {
    /// It uses no network.
    #[uniffi::constructor]
    pub fn new(options: ReaderOptions) -> Result<Self, MdocError> {
        let roots = certificates(&options.roots)?;
        let trust_file =
            options.trust_file.map(|it| TrustFile::read(Path::new(&it))).transpose()?;
        if roots.is_empty() && !trust_file.as_ref().is_some_and(|it| it.serves(Role::Issuers)) {
            return Err(MdocError::usage(
                "give roots, or a trust file with a list or a root for issuers",
            ));
        }
        let network = options.network.unwrap_or_default();
        let mut builder = mdoc_client::Reader::builder(TrustStore::new(roots))
            .proxy(network.proxy()?)
            .allow_unknown_revocation(options.allow_unknown_revocation)
            .max_wait(Duration::from_secs(options.max_wait_seconds.into()));
        builder = network.allowed().try_fold(builder, |all, each| all.allow_network(each))?;
        builder = trust_file.into_iter().fold(builder, |all, file| all.trust_file(file));
        builder = options.cache_folder.into_iter().fold(builder, |all, it| all.cache_folder(it));
        Ok(Self(options.name.iter().fold(builder, |all, name| all.name(name)).build()?))
    }

    /// Spends a scanned `mdoc:` code at its issuer. `elements` has the identifiers in each namespace.
    /// It gives at least one document, or fails with the code `not-returned`.
    #[uniffi::method(default(doc_type = "org.iso.18013.5.1.mDL", retain = false))]
    pub async fn retrieve(
        self: Arc<Self>,
        code: String,
        elements: HashMap<String, Vec<String>>,
        doc_type: String,
        retain: bool,
    ) -> Result<Vec<Arc<Document>>, MdocError> {
        let engagement = Engagement::from_text(&code)?;
        let has_only_oidc = engagement.web_api.is_none() && engagement.oidc.is_some();
        let method = if has_only_oidc { Method::Oidc } else { Method::WebApi };
        let wanted = [doc_request(&doc_type, elements, retain)?];
        run(async move {
            let retrieval = self.0.retrieve_by(method, &engagement, &wanted).await?;
            self.at_least_one(retrieval.documents, &retrieval.warnings)
        })
        .await
    }

    /// Verifies an mdoc or a JWT that is at hand. Unless it is `online`, revocation is not checked.
    #[uniffi::method(default(online = true))]
    pub async fn verify(
        self: Arc<Self>,
        signed: Vec<u8>,
        online: bool,
    ) -> Result<Vec<Arc<Document>>, MdocError> {
        run(async move {
            let mut documents = Vec::new();
            for each in Signed::read(&signed)? {
                documents.push(self.0.verify(&each, checks(online)).await?);
            }
            self.at_least_one(documents, &[])
        })
        .await
    }

    /// Fetches the trust file's lists now, and gives what is wrong with any.
    pub async fn refresh_lists(self: Arc<Self>) -> Result<Vec<String>, MdocError> {
        run(async move { Ok(self.0.refresh_lists().await) }).await
    }

    /// Starts a session with a wallet nearby, from its scanned `mdoc:` code.
    pub fn start_session(self: Arc<Self>, code: &str) -> Result<ReaderSession, MdocError> {
        let bytes = Engagement::bytes_in(code)?;
        let session = presentation::ReaderSession::start(&bytes, &Handover::Qr)?;
        Ok(ReaderSession {
            reader: self,
            engagement: Engagement::from_cbor(&bytes)?,
            session: Some(session).into(),
        })
    }
}

impl Reader {
    fn at_least_one(
        &self,
        documents: Vec<VerifiedDocument>,
        warnings: &[String],
    ) -> Result<Vec<Arc<Document>>, MdocError> {
        match documents.is_empty() {
            true => Err(MdocError::new(
                ErrorCode::NotReturned,
                "no document came: it was declined, is not held or is not in force",
            )),
            false => Ok(Document::all(documents, warnings, self.0.today())),
        }
    }
}

/// One session with one wallet. The app carries its messages, and requests and answers take turns.
#[derive(uniffi::Object)]
pub struct ReaderSession {
    reader: Arc<Reader>,
    engagement: Engagement,
    session: Mutex<Option<presentation::ReaderSession>>,
}

#[uniffi::export]
impl ReaderSession {
    /// The UUID of the BLE service that the wallet offers as the peripheral.
    pub fn peripheral_uuid(&self) -> Option<Vec<u8>> {
        self.uuid(|ble| ble.peripheral_uuid)
    }

    /// That of the service which the wallet will look for as the central.
    pub fn central_uuid(&self) -> Option<Vec<u8>> {
        self.uuid(|ble| ble.central_uuid)
    }

    /// Gives the message that asks for these elements.
    #[uniffi::method(default(doc_type = "org.iso.18013.5.1.mDL", retain = false))]
    pub fn request(
        &self,
        elements: HashMap<String, Vec<String>>,
        doc_type: &str,
        retain: bool,
    ) -> Result<Vec<u8>, MdocError> {
        let wanted = [doc_request(doc_type, elements, retain)?];
        Ok(self.while_open(|session| session.request(&wanted, None))?)
    }

    /// Verifies the wallet's message. It gives at least one document, or fails with the code `not-returned`.
    #[uniffi::method(default(online = true))]
    pub async fn receive(
        self: Arc<Self>,
        message: Vec<u8>,
        online: bool,
    ) -> Result<Vec<Arc<Document>>, MdocError> {
        run(async move {
            let verifying = self.reader.0.verify_with(checks(online), |verifier| {
                Ok(self.while_open(|session| session.receive(&message, verifier))?)
            });
            self.reader.at_least_one(verifying.await?, &[])
        })
        .await
    }

    /// Destroys the session's keys, and gives the message that tells the wallet.
    pub fn end(&self) -> Result<Vec<u8>, MdocError> {
        Ok(self.session.lock().take().ok_or(presentation::Error::Closed)?.end(None))
    }
}

impl ReaderSession {
    fn while_open<T>(
        &self,
        work: impl FnOnce(&mut presentation::ReaderSession) -> Result<T, presentation::Error>,
    ) -> Result<T, presentation::Error> {
        work(self.session.lock().as_mut().ok_or(presentation::Error::Closed)?)
    }

    fn uuid(&self, of: fn(&mdoc_client::engagement::Ble) -> Option<[u8; 16]>) -> Option<Vec<u8>> {
        self.engagement.transports.iter().find_map(|transport| match transport {
            Transport::Ble(ble) => of(ble).map(Into::into),
            _ => None,
        })
    }
}

fn checks(is_online: bool) -> Checks<'static> {
    if is_online { Checks::ONLINE } else { Checks::default() }
}
