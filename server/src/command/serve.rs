//! `mdoc-server serve`.

use mdoc_authority::access::Principal;
use mdoc_authority::maintenance::require_no_gap;
use mdoc_authority::{Authority, Database};
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use mdoc_service::listeners::{StopSignals, exit_soon_after};
use mdoc_service::log::start_logging;

use super::arguments::{ConfigFile, system_clock};
use crate::http::{Running, Sockets};

/// Run the server until SIGTERM or Ctrl-C
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Serve {
    #[command(flatten)]
    config: ConfigFile,
    /// After a restore without the old database: serve although what was revoked or erased since this time is back
    #[arg(long, value_name = "TIME", value_parser = mdoc_kit::command::parse_time)]
    accept_gap_since: Option<jiff::Timestamp>,
    /// Start only the admin listener, as for repeating lost revocations before a gap is accepted
    #[arg(long, conflicts_with = "accept_gap_since")]
    admin_only: bool,
}

impl Serve {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load_with_whole_paths()?;
        start_logging(&config.log);
        let sockets = Sockets::bind(&config)?;
        let clock = system_clock();
        if !self.admin_only {
            require_no_gap(
                &Database::open(&config)?,
                &clock,
                &Principal::command(),
                self.accept_gap_since,
            )?;
        }
        let authority = Authority::open(config, clock)?;
        actix_web::rt::System::new().block_on(async {
            let _ = authority.subjects().health.log_findings().await;
            let mut signals = StopSignals::catch().map_err(Failure::internal)?;
            let running = Running::start(&authority, sockets, self.admin_only)?;
            authority.start_jobs();
            signals.wait().await;
            exit_soon_after(running.drain_time());
            running.stop().await;
            Ok(Report::silent())
        })
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server serve --config server.toml
  MDOC__ISSUER__LISTEN=0.0.0.0:443 mdoc-server serve --config server.toml";
