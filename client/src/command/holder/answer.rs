//! `mdoc-client holder answer`.

use std::path::{Path, PathBuf};

use mdoc_client::holder::{Approval, AskedElement, Next, Release, TokenOrder, Visit, Visitor};
use mdoc_client::presentation::dc_api::Message;
use mdoc_client::{Catalog, Role, presentation};
use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_kit::command::{Report, note};
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_vical::AnySigned;
use mdoc_vical::trust::ListSource;
use serde_json::{Map, json};

use super::accepted;
use super::approval::ApprovalFlag;
use super::copies::Copy;
use super::history::{self, Event};
use super::renewal::renew_if_in_doubt;
use super::wallet::{Wallet, WalletFlags};
use crate::elements::SchemaFlag;
use crate::retrieve::explain;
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
        let wallet = self.wallet.open()?;
        let visitor = self.visitor()?;
        let catalog = self.schemas.catalog()?;
        if !self.offline {
            renew_if_in_doubt(&wallet, &catalog).await?;
            accepted::renew_all(&wallet, &catalog)
                .await?
                .iter()
                .for_each(|renewal| note(renewal.words()));
        }
        let copies = Copy::next_of_each(&wallet, SystemClock.now())?;
        if copies.is_empty() {
            return Err(Failure::refused(
                ErrorCode::NotFound,
                "the wallet has no mdoc that is still valid; run `mdoc-client holder fetch`",
            ));
        }
        let mac_curves: Vec<_> = copies.iter().filter_map(Copy::mac_curve).collect();
        let origin = self.origin.as_deref().unwrap_or_default();
        let opened = match &from_browser {
            Some(requests) => visitor.open_from_browser(requests, origin).await,
            None => visitor.open(&self.link, origin, &mac_curves).await,
        };
        let mut visit = opened.map_err(with_remedy)?;
        let site = visit.site();
        let mut shared = Vec::new();
        loop {
            let answer = self.decide(&visit, &wallet, &copies, &catalog)?;
            shared.push(answer.shared.clone());
            match visit.send(&answer).await.map_err(with_remedy)? {
                Next::Question(further) => visit = *further,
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

    /// Asks the holder, and notes in the wallet what is about to leave.
    fn decide(
        &self,
        visit: &Visit,
        wallet: &Wallet,
        copies: &[Copy],
        catalog: &Catalog,
    ) -> Result<presentation::Answer, Failure> {
        let credentials: Vec<_> = copies.iter().map(Copy::credential).collect();
        let mut held = presentation::Wallet::new(&credentials, catalog, SystemClock.now());
        let request = visit.consent_request(&held).map_err(explain)?;
        note(format_args!("The answer goes to {}.", visit.site()));
        if copies.iter().any(|copy| {
            copy.was_shown
                && request.elements.iter().any(|each| each.doctype == copy.mdoc.doc_type())
        }) {
            note(
                "warning: this copy has been shown before, so sites can link the two; `holder fetch --count N` gets new ones",
            );
        }
        // "All" is all that was shown, and not a request's other alternatives.
        let approved = match self.approval.decide(&request)? {
            Approval::All => Release::of(request.elements.iter().map(name_of)),
            Approval::Only(some) => some,
            _ => Release::of([]),
        };
        // The issuer is brought in only if there is nothing to give without it, and then asks the holder again.
        let has_nothing = visit.question().preview(&held, &approved).is_empty();
        let holder = wallet.holder.as_ref().filter(|_| has_nothing);
        let offer = holder.map(|it| it.mint_token(&TokenOrder::new(Release::all()))).transpose();
        let offer = offer.map_err(explain)?;
        held.retrieval = offer.as_ref().map(|offer| offer.endpoint());
        let answer = visit.question().answer(&held, &approved);
        let mut answer = answer.map_err(|error| Failure::refused(error.code(), error))?;
        // A document that is shown without elements belongs in the history too.
        let bare = request
            .elements
            .iter()
            .filter(|it| it.namespace.is_empty() && answer.shows(&it.doctype));
        answer.shared = Release::of(answer.shared.named_elements().chain(bare.map(name_of)));
        copies
            .iter()
            .filter(|copy| answer.shows(copy.mdoc.doc_type()))
            .try_for_each(|copy| copy.mark_shown(wallet))?;
        history::add(
            &wallet.folder,
            Event::Presented {
                site: visit.site(),
                reader: request.reader,
                shared: answer.shared.clone(),
            },
        )?;
        Ok(answer)
    }

    fn visitor(&self) -> Result<Visitor, Failure> {
        let mut visitor = Visitor::new(files::read_certificates(&self.site_ca)?);
        if let Some(file) = &self.rical {
            visitor = self.add_list_file(visitor, file)?;
        }
        if let Some(path) = &self.trust_file {
            let file = read_trust_file(path, Role::Readers)?;
            let folder = file.cache_folder().map_or(self.wallet.folder.join("cache"), Into::into);
            visitor = visitor.trust_file(file).cache_folder(folder);
        }
        let mut networks =
            ["127.0.0.0/8", "::1"].into_iter().chain(self.allow_network.iter().map(String::as_str));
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

fn name_of(element: &AskedElement) -> (&str, &str, &str) {
    (&element.doctype, &element.namespace, &element.id)
}

fn report(site: &str, shared: &[Release], end: Next) -> Report {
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
        Next::Done(Some(uri)) => {
            text += &format!("\nOpen this in the browser that showed the link:\n{uri}");
            facts.insert("redirect_uri".into(), uri.into());
        }
        Next::Browser(message) => {
            text += &format!("\nThe browser gives this to the page:\n{}", json!(message));
            facts.insert("answer".into(), json!(message));
        }
        _ => {}
    }
    Report::new(text, facts.into())
}

fn with_remedy(error: mdoc_client::Error) -> Failure {
    use mdoc_client::{Error, NetError};
    match error {
        Error::Presentation(presentation::Error::UntrustedSigner(_))
        | Error::Network(NetError::Tls { .. }) => Failure::refused(
            error.code(),
            format!("{error}; if you trust this site, give its root with --site-ca"),
        ),
        Error::SiteEnded => Failure::refused(
            error.code(),
            format!(
                "{error}; a link works once, and --origin must be the domain that it came from"
            ),
        ),
        other => explain(other),
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-client holder answer 'openid4vp://?client_id=…' --wallet wallet --site-ca readers.pem
  mdoc-client holder answer requests.json --wallet wallet --site-ca readers.pem --origin https://shop.example.com
  mdoc-client holder answer 'mdoc://owBjMS4x…' --wallet wallet --origin shop.example.com
  mdoc-client holder answer 'mdoc-openid4vp://?client_id=…' --wallet wallet --site-ca readers.pem --approve age_over_18";
