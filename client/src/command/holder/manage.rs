//! The holder's control: `status`, `retrieval` and `devices`.

use mdoc_client::holder::{DocumentEntry, RetrievalState};
use mdoc_client::wallet::AcceptedDocument;
use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, table};
use serde_json::{Map, json};

use super::folder::WalletFlags;
use super::outcome::{Renewal, copies};

/// Show the holder's documents and settings, replace copies that are out of date, and fetch what offline codes need
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-client holder status --wallet wallet")]
pub struct Status {
    #[command(flatten)]
    wallet: WalletFlags,
}

impl Status {
    pub async fn run(self) -> Result<Report, Failure> {
        let wallet = self.wallet.open()?;
        let _lock = self.wallet.lock_copies();
        let (account, renewals) = wallet.refresh().await.map_err(self.wallet.explain())?;
        let renewals: Vec<_> =
            renewals.into_iter().map(|it| Renewal::of(it, &self.wallet)).collect();
        let mut rows: Vec<[String; 2]> = Vec::new();
        let mut json = Map::new();
        let mut of_retrieval = "";
        if let Some(account) = account {
            rows.extend(
                [["Issuer", &account.issuer], ["This device", &account.device_id]]
                    .map(|row| row.map(Into::into)),
            );
            rows.extend(
                account.documents.iter().map(|each| [each.doctype.clone(), standing(each)]),
            );
            json.extend(json!(account).as_object().cloned().unwrap_or_default());
            of_retrieval = describe(account.retrieval);
        }
        let accepted = wallet.accepted().map_err(self.wallet.explain())?;
        rows.extend(accepted.iter().map(|each| [each.doctype.clone(), origin(each)]));

        let mut text = table(rows.into_iter().map(|row| row.map(|cell| printable(&cell).into())));
        text.extend(renewals.iter().map(|renewal| renewal.words() + "\n"));
        text += if text.is_empty() { "The wallet holds nothing." } else { of_retrieval };
        json.insert("renewals".into(), renewals.iter().map(Renewal::json).collect());
        json.insert("accepted".into(), json!(accepted));
        Ok(Report::new(text.trim_end(), json.into()))
    }
}

/// Turn server retrieval off, which withdraws every code, or on again
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-client holder retrieval off --wallet wallet")]
pub struct Retrieval {
    #[arg(value_parser = ["on", "off"])]
    state: String,
    #[command(flatten)]
    wallet: WalletFlags,
}

impl Retrieval {
    pub async fn run(self) -> Result<Report, Failure> {
        let wanted = self.state == "on";
        let wallet = self.wallet.open()?;
        let holder = wallet.holder().map_err(self.wallet.explain())?;
        let state = holder.set_retrieval(wanted).await.map_err(self.wallet.explain())?;
        Ok(Report::new(describe(state), json!(state)).negative_if(
            state.enabled != wanted,
            ErrorCode::Forbidden,
            "the authority has turned server retrieval off",
        ))
    }
}

/// List the holder's devices, or revoke one
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  mdoc-client holder devices --wallet wallet\n  mdoc-client holder devices --wallet wallet --revoke 3f9c…"
)]
pub struct Devices {
    #[command(flatten)]
    wallet: WalletFlags,
    /// Revoke this device, with its codes
    #[arg(long, value_name = "ID")]
    revoke: Option<String>,
}

impl Devices {
    pub async fn run(self) -> Result<Report, Failure> {
        let wallet = self.wallet.open()?;
        let holder = wallet.holder().map_err(self.wallet.explain())?;
        if let Some(id) = self.revoke {
            holder.revoke_device(&id).await.map_err(self.wallet.explain())?;
            return Ok(Report::new(format!("Revoked the device {id}."), json!({"revoked": id})));
        }
        let devices = holder.devices().await.map_err(self.wallet.explain())?;
        let own = holder.enrollment();
        let rows = devices.iter().map(|device| {
            let mark = match device.kind.as_deref() {
                _ if device.id == own.device_id() => " (this one)",
                Some("wallet") => " (a wallet that accepted an offer)",
                _ => "",
            };
            let name = format!("{}{mark}", device.name.as_deref().unwrap_or_default());
            [&device.id, &device.enrolled_on.to_string(), &name]
                .map(|cell| printable(cell.trim()).into())
        });
        let heading = ["ID", "ENROLLED", "NAME"].map(Into::into);
        Ok(Report::new(table([heading].into_iter().chain(rows)), json!({"devices": devices})))
    }
}

fn origin(document: &AcceptedDocument) -> String {
    let later =
        if document.can_refresh { "" } else { ", which gives no new ones without a new offer" };
    format!("{} from {}{later}", copies(document.copies), document.issuer)
}

fn standing(document: &DocumentEntry) -> String {
    match &document.until {
        Some(end) => format!("{} until {end}", document.status),
        None if document.status == "active" && !document.in_force => {
            "not in force: it has expired, or is not valid yet".into()
        }
        None => document.status.clone(),
    }
}

fn describe(state: RetrievalState) -> &'static str {
    match (state.off_by_holder, state.off_by_operator) {
        (false, false) => "Server retrieval is on.",
        (true, _) => "Server retrieval is off, by your choice.",
        (false, true) => "Server retrieval is off: the issuer has turned it off for you.",
    }
}
