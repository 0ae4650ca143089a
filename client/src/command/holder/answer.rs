//! `mdoc-client holder answer`.

use std::path::{Path, PathBuf};

use mdoc_client::holder::{Release, Visitor};
use mdoc_client::presentation::dc_api::Message;
use mdoc_client::wallet::SiteNext;
use mdoc_client::{Error, ErrorCode, NetError, Role, presentation};
use mdoc_core::encoding::printable;
use mdoc_kit::command::{Report, note};
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_vical::AnySigned;
use mdoc_vical::trust::ListSource;
use serde_json::{Map, json};

use super::approval::ApprovalFlag;
use super::folder::WalletFlags;
use super::outcome::Renewal;
use crate::elements::SchemaFlag;
use crate::trust::read_trust_file;

/// Show a fetched mdoc to a website, by its link or by its request to the browser
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Answer {
    /// The site's link, such as openid4vp://, haip-vp://, av://, mdoc:// or mdoc-openid4vp://; or a file of the JSON that its page gives to the browser
    link: String,
    #[command(flatten)]
    wallet: WalletFlags,
    /// A root for the site's TLS, and for the signer of its request
    #[arg(long, value_name = "CERT")]
    site_ca: Vec<PathBuf>,
    /// The domain that an mdoc:// link came from, or the page's origin, which a phone's system would supply
    #[arg(long, value_name = "DOMAIN")]
    origin: Option<String>,
    /// A RICAL or an ETSI list, whose CAs are trusted for the signer of the request
    #[arg(long, value_name = "FILE", requires = "rical_root")]
    rical: Option<PathBuf>,
    /// A CA above that list's signer, or the signer itself
    #[arg(long, value_name = "CERT", requires = "rical")]
    rical_root: Vec<PathBuf>,
    /// A trust file, whose lists and roots for readers are trusted in the same way
    #[arg(long, value_name = "FILE")]
    trust_file: Option<PathBuf>,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    /// Do not first look the copy up in the issuer's public status list and CRL
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    approval: ApprovalFlag,
    #[command(flatten)]
    schemas: SchemaFlag,
}

impl Answer {
    pub async fn run(self) -> Result<Report, Failure> {
        self.approval.check()?;
        if self.link.starts_with("mdoc:") && self.origin.is_none() {
            return Err(Failure::usage(
                "an mdoc:// link needs --origin, the domain of the page that showed it",
            ));
        }
        let from_browser = self.browser_requests()?;
        let builder =
            self.wallet.builder()?.visitor(self.visitor()?).catalog(self.schemas.catalog()?);
        let wallet = builder.open().map_err(self.wallet.explain())?;
        let _lock = self.wallet.lock_copies();
        if !self.offline {
            for renewal in wallet.check_copies().await.map_err(self.wallet.explain())? {
                note(Renewal::of(renewal, &self.wallet).words());
            }
        }
        let origin = self.origin.as_deref().unwrap_or_default();
        let opened = match &from_browser {
            Some(requests) => wallet.open_from_browser(requests, origin).await,
            None => wallet.open_link(&self.link, origin).await,
        };
        let mut visit = opened.map_err(|error| self.with_remedy(error))?;
        let site = visit.site().to_owned();
        let mut shared = Vec::new();
        loop {
            note(format_args!("The answer goes to {site}."));
            if visit.reuses_a_copy() {
                note(
                    "warning: this copy has been shown before, so sites can link the two; `holder fetch --count N` gets new ones",
                );
            }
            let approval = self.approval.decide(visit.request())?;
            let (given, next) =
                visit.answer(&approval).await.map_err(|error| self.with_remedy(error))?;
            shared.push(given);
            match next {
                SiteNext::Question(further) => visit = *further,
                end => return Ok(report(&site, &shared, end)),
            }
        }
    }

    /// `None` for a link. A file has one request, `{"requests": […]}`, or the verifier's whole answer.
    fn browser_requests(&self) -> Result<Option<Vec<Message>>, Failure> {
        let file = Path::new(&self.link);
        if self.link.contains(':') && !file.exists() {
            return Ok(None);
        }
        let json = mdoc_core::json::parse(files::read_text(file)?.as_bytes()).in_file(file)?;
        let listed =
            ["/dc_api/requests", "/digital/requests", "/requests"].map(|it| json.pointer(it));
        let requests =
            listed.into_iter().flatten().next().cloned().unwrap_or_else(|| json!([json]));
        let requests = serde_json::from_value(requests).in_file(file)?;
        match self.origin {
            Some(_) => Ok(Some(requests)),
            None => Err(Failure::usage(
                "a page's request needs --origin, such as https://shop.example.com",
            )),
        }
    }

    fn with_remedy(&self, error: Error) -> Failure {
        let remedy = match &error {
            Error::Presentation(presentation::Error::UntrustedSigner(_))
            | Error::Network(NetError::Tls { .. })
                if !matches!(error.code(), ErrorCode::Expired | ErrorCode::NotYetValid) =>
            {
                "if you trust this site, give its root with --site-ca"
            }
            Error::SiteEnded => {
                "a link works once, and --origin must be the domain that it came from"
            }
            _ if error.code() == ErrorCode::OutcomeUnknown => {
                "the site may have your answer, as the history says. If it does not go on, start again there"
            }
            _ => return self.wallet.explain()(error),
        };
        Failure::refused(error.code(), format!("{error}; {remedy}"))
    }

    fn visitor(&self) -> Result<Visitor, Failure> {
        let mut visitor = Visitor::new(files::read_certificates(&self.site_ca)?);
        if let Some(file) = &self.rical {
            visitor = self.add_list_file(visitor, file)?;
        }
        if let Some(path) = &self.trust_file {
            visitor = visitor.trust_file(read_trust_file(path, Role::Readers)?);
        }
        let mut networks = self.allow_network.iter().map(String::as_str);
        networks.try_fold(visitor, Visitor::allow_network).map_err(Failure::usage)
    }

    fn add_list_file(&self, visitor: Visitor, file: &Path) -> Result<Visitor, Failure> {
        let signed = AnySigned::read(&files::read(file)?).in_file(file)?;
        let roots = files::read_certificates(&self.rical_root)?;
        let now = SystemClock.now();
        let list = signed.verify(&roots, Role::Readers, now);
        let list = list.map_err(|error| Failure::refused(error.code(), error).about(file))?;
        let Some(rical) = list.as_cose() else {
            return Ok(visitor.list(ListSource::new(
                &file.to_string_lossy(),
                roots,
                Some(Role::Readers),
            )));
        };
        let unchecked = "its signer's revocation was not checked".to_owned();
        for warning in rical.staleness(now).into_iter().chain([unchecked]) {
            note(format_args!("warning: {}: {warning}", file.display()));
        }
        Ok(visitor.rical(rical.clone()))
    }
}

fn report(site: &str, shared: &[Release], end: SiteNext) -> Report {
    let elements = || shared.iter().flat_map(Release::named_elements);
    let names: Vec<_> = elements().map(|(.., id)| printable(id)).collect();
    let mut text = match names.is_empty() {
        true => "Nothing is shared.".into(),
        false => format!("Shared {} with {site}.", names.join(", ")),
    };
    let describe =
        |(doctype, namespace, id)| json!({"doctype": doctype, "namespace": namespace, "id": id});
    let mut facts = Map::from_iter([
        ("site".to_owned(), json!(site)),
        ("shared".to_owned(), elements().map(describe).collect()),
        ("redirect_uri".to_owned(), json!(null)),
    ]);
    match end {
        SiteNext::Done(Some(uri)) => {
            text += &format!("\nOpen this in the browser that showed the link:\n{uri}");
            facts.insert("redirect_uri".into(), uri.into());
        }
        SiteNext::Browser(message) => {
            text += &format!("\nThe browser gives this to the page:\n{}", json!(message));
            facts.insert("answer".into(), json!(message));
        }
        _ => {}
    }
    Report::new(text, facts.into())
}

const EXAMPLES: &str = "\
Examples:
  mdoc-client holder answer 'openid4vp://?client_id=…' --wallet wallet --site-ca readers.pem
  mdoc-client holder answer requests.json --wallet wallet --site-ca readers.pem --origin https://shop.example.com
  mdoc-client holder answer 'mdoc://owBjMS4x…' --wallet wallet --origin shop.example.com
  mdoc-client holder answer 'mdoc-openid4vp://?client_id=…' --wallet wallet --site-ca readers.pem --approve age_over_18";
