//! The demo's flags, and the order of what it does.

use std::path::PathBuf;
use std::sync::Arc;

use mdoc_authority::health::{Capability, State};
use mdoc_authority::{Authority, Subjects};
use mdoc_client::{Retrieval, VerifiedDocument};
use mdoc_crypto::Curve;
use mdoc_kit::command::{Output, Report};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_service::listeners::StopSignals;
use mdoc_service::log::start_logging;
use serde_json::json;

use super::folder::{self, DemoFolder, DemoOptions};
use super::{holders, life, offline, tour};
use crate::command::check::describe;
use crate::http::Running;

/// Start a throwaway authority with fictional holders, and show a licence's life
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Demo {
    /// Where everything is kept. Run again on the same folder, it keeps its keys, data and ports
    #[arg(long, default_value = "mdoc-demo")]
    dir: PathBuf,
    /// The issuer's port; 0 picks free ports [default: 8443, with 8080, 8444 and 8445, where they are free]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// An empty PostgreSQL database to use in place of SQLite
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// The curve of the keys: P-256, P-384 or P-521
    #[arg(long, default_value = "P-256")]
    curve: Curve,
    /// Stop after the tour; the exit code is 1 if a retrieval fails
    #[arg(long)]
    once: bool,
}

impl Demo {
    pub fn run(self, output: Output) -> Result<Report, Failure> {
        let folder = DemoFolder::new(&self.dir)?;
        let options =
            DemoOptions { port: self.port, database: self.database.as_deref(), curve: self.curve };
        let (config, sockets) = folder.prepare(&options, SystemClock.now())?;
        start_logging(&config.log);
        let authority = Authority::open(config, Arc::new(SystemClock))?;
        let subjects = authority.subjects();
        actix_web::rt::System::new().block_on(async {
            // The admin key comes after the holders, so a first run that was cut short adds the rest.
            if subjects.admin_keys.is_unused()? {
                holders::add(&subjects.register, subjects.clock.today())?;
            }
            let admin_key = folder.admin_key(&subjects.admin_keys).await?;
            let mut signals = StopSignals::catch().map_err(Failure::internal)?;
            let running = Running::start(&authority, sockets, false)?;
            authority.start_jobs();
            let outcome = async {
                let facts = folder.facts(&subjects.config, &admin_key);
                let Tour { text, retrievals, issued } = self.tour(&subjects, &folder).await?;
                // It takes seconds, and has no part in the JSON.
                let life = match output.json {
                    true => String::new(),
                    false => life::tell(&subjects, &folder).await?,
                };
                files::write_secret(&folder.file(folder::FACTS), format!("{facts:#}\n"))?;
                Ok(Report::new(
                    format!("{INTRODUCTION}{life}{text}"),
                    json!({"demo": facts, "retrievals": retrievals, "issued": issued}),
                ))
            };
            let outcome = match outcome.await {
                Ok(report) if !self.once => {
                    report.print(output.json);
                    signals.wait().await;
                    Ok(Report::silent())
                }
                finished => finished,
            };
            running.stop().await;
            outcome
        })
    }

    /// Whatever has been done to the demo stays done, so it shows what still works, and says why the rest does not.
    async fn tour(&self, subjects: &Subjects, folder: &DemoFolder) -> Result<Tour, Failure> {
        let health = subjects.health.judgement().await;
        let works =
            |capability| matches!(health.state_of(capability), State::Working | State::AtRisk);
        let mut tour = Tour::default();
        match holders::first_active(&subjects.register) {
            Some(holder) => {
                let is_listed = works(Capability::TrustList)
                    && !health.findings.iter().any(|it| it.code == "unlisted-root");
                let shown = self.show(subjects, folder, (&holder, is_listed), &mut tour).await;
                match shown {
                    Err(failure) if self.once => return Err(failure),
                    Err(failure) => tour.text += &format!("\nThe tour ends here: {failure}\n"),
                    Ok(()) => {}
                }
            }
            None => {
                tour.text +=
                    "No demo holder has an active licence any more, so nothing is retrieved.\n"
            }
        }
        if !health.findings.is_empty() {
            tour.text += &describe(&health);
        }
        tour.text += &match self.once {
            true => tour::how_to_go_on(folder),
            false => tour::addresses(&subjects.config, folder),
        };
        Ok(tour)
    }

    async fn show(
        &self,
        subjects: &Subjects,
        folder: &DemoFolder,
        (holder, is_listed): (&str, bool),
        tour: &mut Tour,
    ) -> Result<(), Failure> {
        let Subjects { config, minter, issuance, code_keys, repository, .. } = subjects;
        let roots = repository.contents().trust();
        let direct = (!is_listed).then(|| roots.clone());
        (tour.text, tour.retrievals) =
            tour::retrieve(config, minter, folder, (holder, direct)).await?;
        let (text, issued) = offline::issue(issuance, code_keys, folder, (holder, roots)).await?;
        tour.text += &text;
        tour.issued = issued;
        if !self.once {
            tour.text += &tour::things_to_try(config, minter, folder, holder)?;
            if config.openid4vci.is_some() {
                tour.text += &tour::offer(&subjects.offers, folder, holder).await?;
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Tour {
    text: String,
    retrievals: Vec<Retrieval>,
    issued: Vec<VerifiedDocument>,
}

const INTRODUCTION: &str = "\
This is a throwaway licensing authority on this machine. Its keys are for trying, and its holders are fictional.

";
const EXAMPLES: &str = "\
Examples:
  mdoc-server demo
  mdoc-server demo --dir /tmp/demo --port 0 --once";
