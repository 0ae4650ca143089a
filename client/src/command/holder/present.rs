//! `mdoc-client holder present`.

use std::io::IsTerminal;
use std::time::Duration;

use mdoc_client::Error;
use mdoc_client::holder::{Consent, Release, TokenOrder};
use mdoc_client::qr::QrCode;
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note};
use serde_json::json;

use super::folder::WalletFlags;
use crate::elements::{MethodName, TypeFlags};
use crate::picture::PictureFlags;

/// Make a code for a reader to scan
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Present {
    #[command(flatten)]
    wallet: WalletFlags,
    /// An element that the code may release; age_over_NN, spelt just so, stands for every age
    #[arg(long, value_name = "[NAMESPACE:]ID", num_args = 1.., value_delimiter = ',', required_unless_present = "all")]
    element: Vec<String>,
    /// Let it release anything of any document
    #[arg(long, conflicts_with_all = ["element", "doctype"])]
    all: bool,
    #[command(flatten)]
    types: TypeFlags,
    /// Mint the token here, with no network
    #[arg(long)]
    offline: bool,
    /// Whether you are asked when a reader presents it; with `given`, whoever copies the code can spend it
    #[arg(long, value_enum, default_value = "ask")]
    consent: ConsentName,
    /// How long the code is good for
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = clap::value_parser!(u32).range(1..))]
    ttl: u32,
    /// Offer only this method, which makes a smaller code
    #[arg(long, value_enum)]
    method: Option<MethodName>,
    #[command(flatten)]
    picture: PictureFlags,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum ConsentName {
    Ask,
    Given,
}

impl Present {
    pub async fn run(self) -> Result<Report, Failure> {
        let mut order = TokenOrder::new(self.release()?);
        order.life = Duration::from_secs(self.ttl.into());
        order.consent =
            if self.consent == ConsentName::Ask { Consent::Ask } else { Consent::Given };
        self.picture.check()?;

        let wallet = self.wallet.open()?;
        let offer = match self.offline {
            true => wallet.show_code_offline(&order).await.map_err(|error| match error {
                Error::Key(_) => Failure::usage(error),
                other => self.wallet.explain()(other),
            }),
            false => wallet.show_code(&order).await.map_err(self.wallet.explain()),
        }?;
        let offer = self.method.into_iter().fold(offer, |offer, method| offer.only(method.into()));
        let code = offer
            .engagement_without_radio()
            .map_err(|error| Failure::refused(error.code(), error))?
            .to_text();
        self.picture.draw(&code)?;

        if std::io::stderr().is_terminal() {
            note(QrCode::new(&code).map_or_else(|error| error.to_string(), |qr| qr.to_terminal()));
            let next = if order.consent == Consent::Ask {
                " Answer the reader with `mdoc-client holder consent`."
            } else {
                ""
            };
            note(format_args!("Good for one retrieval until {}.{next}", offer.expires_at()));
        }
        Ok(Report::new(
            code.clone(),
            json!({"engagement": code, "token": offer.token(), "expires_at": offer.expires_at()}),
        ))
    }

    fn release(&self) -> Result<Release, Failure> {
        if self.all {
            return Ok(Release::all());
        }
        let documents = self.types.resolve(&self.element, false)?;
        Ok(Release::of(documents.iter().flat_map(|document| {
            document
                .elements()
                .iter()
                .map(|each| (document.doc_type(), each.namespace.as_str(), each.id.as_str()))
        })))
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-client holder present --wallet wallet --element age_over_18 portrait
  mdoc-client holder present --wallet wallet --element age_over_NN --offline --consent given --out code.png";
