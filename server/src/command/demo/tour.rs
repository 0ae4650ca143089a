//! What the demo shows: real retrievals through the client library, and what to try next.

use mdoc_authority::DocumentRef;
use mdoc_authority::access::Principal;
use mdoc_authority::config::Config;
use mdoc_authority::openid4vci::{OfferOrder, WalletOffers};
use mdoc_authority::retrieval::{Minter, TokenOrder};
use mdoc_client::holder::Offer;
use mdoc_client::qr::QrCode;
use mdoc_client::{DocRequest, Engagement, Error, Method, Reader, Retrieval, TrustStore};
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_kit::Failure;
use mdoc_kit::files::{self, shell_word};

use super::folder::{ADMIN_KEY, DemoFolder, FACTS, IACA, VICAL_ROOT, WEB_ROOT};

/// The reader trusts the demo's list, unless it is given `roots` in its place.
pub async fn retrieve(
    config: &Config,
    minter: &Minter,
    folder: &DemoFolder,
    (holder, roots): (&str, Option<TrustStore>),
) -> Result<(String, Vec<Retrieval>), Failure> {
    let list_roots = TrustStore::new(files::read_certificates(&[folder.file(VICAL_ROOT)])?);
    let list = format!("http://localhost:{}/vical", config.repository.listen.port());
    let (reader, trusted) = match roots {
        None => (
            Reader::builder(TrustStore::default()).vical(&list, list_roots),
            format!("The reader trusts only the signed list at {list}.\n\n"),
        ),
        Some(roots) => (
            Reader::builder(roots),
            "The list is of no use now, so the reader trusts the root itself.\n\n".into(),
        ),
    };
    let reader = reader.allow_loopback().build().map_err(Failure::internal)?;
    let mut text = format!("{RETRIEVAL_HEADING}{trusted}");
    let mut retrievals = Vec::new();
    for Scene { story, method, released, asked } in SCENES {
        let code = code(
            config,
            minter,
            holder,
            Release::of(released.iter().map(|id| (MDL_DOCTYPE, MDL_NAMESPACE, *id))),
        )?;
        let wanted = [asked
            .iter()
            .fold(DocRequest::new(MDL_DOCTYPE), |request, id| request.element(MDL_NAMESPACE, id))];
        let retrieval = reader
            .retrieve_by(method, &code, &wanted)
            .await
            .map_err(|error| Failure::refused(error.code(), error))?;
        let document = retrieval
            .documents
            .first()
            .ok_or_else(|| Failure::internal("the demo's licence was not returned"))?;
        text += &format!("{story} By {method}:\n\n{document}\n");
        if !matches!(reader.retrieve(&code, &wanted).await, Err(Error::TokenRefused)) {
            return Err(Failure::internal("a spent token was not refused"));
        }
        retrievals.push(retrieval);
    }
    Ok((text + "Each code was then tried a second time, and refused.\n", retrievals))
}

pub fn things_to_try(
    config: &Config,
    minter: &Minter,
    folder: &DemoFolder,
    holder: &str,
) -> Result<String, Failure> {
    let qr = QrCode::new(&code(config, minter, holder, Release::all())?.to_text())
        .map_err(Failure::internal)?;
    files::write_secret(&folder.file(PICTURE), qr.to_png().map_err(Failure::internal)?)?;
    let [picture, root, key, wallet] =
        [PICTURE, IACA, ADMIN_KEY, "wallet"].map(|name| shell_word(&folder.shown.join(name)));
    let issuer = config.issuer.base_url();
    let admin = config.admin.listen;
    let client = sibling_command("mdoc-client");
    Ok(format!(
        "\nWhat to try next\n\n{}\n\nThis code is good for one retrieval within the hour. In another terminal, spend it:\n\n  \
         {client} retrieve {picture} --trust {root} --element family_name age_over_21\n\n\
         Make another:\n\n  \
         curl -s http://{admin}/v1/holders/demo-2/tokens -H \"Authorization: Bearer $(cat {key})\" \\\n    \
         -d '{{\"release\": \"all\"}}' | {client} encode --issuer {issuer} --token-file - --out {picture} --force\n\n\
         Be the holder, who is asked before anything leaves:\n\n  \
         curl -sX POST http://{admin}/v1/holders/demo-1/enrollments -H \"Authorization: Bearer $(cat {key})\" |\n    \
         {client} holder enroll --wallet {wallet} --issuer {issuer} --trust {root} --code-file -\n  \
         {client} holder present --wallet {wallet} --element family_name age_over_21 --out {picture} --force\n  \
         {client} holder consent --wallet {wallet}    # and retrieve again, in a third terminal\n",
        qr.to_terminal(),
    ))
}

pub async fn offer(
    offers: &WalletOffers,
    folder: &DemoFolder,
    holder: &str,
) -> Result<String, Failure> {
    let order = OfferOrder { has_tx_code: true, ttl_seconds: Some(3600) };
    let offer =
        offers.make(&Principal::demo(), &DocumentRef::new(holder, MDL_DOCTYPE), &order).await?;
    let qr = QrCode::new(&offer.link).map_err(Failure::internal)?;
    files::write_secret(&folder.file(OFFER_PICTURE), qr.to_png().map_err(Failure::internal)?)?;
    let [picture, root, web_root, wallet] =
        [OFFER_PICTURE, IACA, WEB_ROOT, "wallet"].map(|name| shell_word(&folder.shown.join(name)));
    let tx_code = offer.tx_code.unwrap_or_default();
    Ok(format!(
        "\n{}\n\n{}\n\nThis offers the licence to one wallet that speaks OpenID4VCI, within the hour. Its transaction code is {tx_code}.\n\
         A phone cannot reach this machine's loopback, so accept it here:\n\n  \
         echo {tx_code} | {} holder accept {picture} --wallet {wallet} \\\n    \
         --tx-code-file - --site-ca {web_root} --trust {root}\n",
        qr.to_terminal(),
        offer.link,
        sibling_command("mdoc-client"),
    ))
}

pub fn addresses(config: &Config, folder: &DemoFolder) -> String {
    format!(
        "\nOpen the console for staff at {}/ in a browser, and sign in with the key in {}.\n\
         See the trust list at http://localhost:{}/.\n\
         Serving at {}; the addresses and paths are in {}. Ctrl-C stops it.",
        config.admin.console_url(),
        shell_word(&folder.shown.join(ADMIN_KEY)),
        config.repository.listen.port(),
        config.issuer.base_url(),
        shell_word(&folder.shown.join(FACTS))
    )
}

pub fn how_to_go_on(folder: &DemoFolder) -> String {
    let dir = shell_word(&folder.shown);
    format!(
        "\nWhat to try next\n\n\
         Leave out --once. The demo then keeps serving, with a console for staff and codes to scan:\n\n  \
         {} demo --dir {dir}\n\n\
         Beside it, start a shop that asks a wallet for an age check:\n\n  \
         {} demo --authority {dir}\n",
        sibling_command("mdoc-server"),
        sibling_command("mdoc-verifier"),
    )
}

fn code(
    config: &Config,
    minter: &Minter,
    holder: &str,
    release: Release,
) -> Result<Engagement, Failure> {
    let order = TokenOrder { release, count: None, ttl_seconds: Some(3600), consent: None };
    let minted = minter.mint(&Principal::demo(), holder, order).map_err(Failure::internal)?;
    let minted = minted.first().ok_or_else(|| Failure::internal("no token was minted"))?;
    Offer::new(config.issuer.base_url(), &minted.token, minted.expires_at)
        .engagement_without_radio()
        .map_err(Failure::internal)
}

/// A command that was built with this one, by a name that works when pasted.
fn sibling_command(name: &str) -> String {
    let started_as = std::path::PathBuf::from(std::env::args_os().next().unwrap_or_default());
    let beside = started_as.with_file_name(name);
    match started_as.components().count() {
        1 => name.to_owned(),
        _ if beside.exists() => shell_word(&beside),
        _ => format!("cargo run --bin {name} --"),
    }
}

struct Scene {
    story: &'static str,
    method: Method,
    released: &'static [&'static str],
    asked: &'static [&'static str],
}

const RETRIEVAL_HEADING: &str = "\
Server retrieval

A reader scans a one-time code on the holder's phone, and asks the authority for the data.
";
const PICTURE: &str = "code.png";
const OFFER_PICTURE: &str = "offer.png";
const SCENES: [Scene; 2] = [
    Scene {
        story: "A shop asks for an age check and a name. The holder has released only the age check.",
        method: Method::WebApi,
        released: &["age_over_18"],
        asked: &["age_over_18", "family_name"],
    },
    Scene {
        story: "A car hire firm asks for the licence, and the holder has released it.",
        method: Method::Oidc,
        released: LICENCE,
        asked: LICENCE,
    },
];
const LICENCE: &[&str] = &[
    "family_name",
    "given_name",
    "document_number",
    "expiry_date",
    "portrait",
    "driving_privileges",
];
