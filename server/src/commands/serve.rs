//! `mdoc-server serve`.

use std::sync::Arc;

use mdoc_core::ErrorCode;
use mdoc_kit::command::{Failure, Report};
use mdoc_kit::{Clock, SystemClock};

use super::{ConfigFile, start_logging};
use crate::app::App;
use crate::listeners::{Running, Sockets};
use crate::rules::audit::Action;
use crate::rules::device_tokens::CLOCK_AHEAD;
use crate::rules::later;
use crate::store::Store;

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
        let config = self.config.load()?;
        start_logging(&config.log);
        let sockets = Sockets::bind(&config)?;
        (!self.admin_only).then(|| self.mind_the_gap(&super::open_store(&config)?)).transpose()?;
        let app = App::open(config, Arc::new(SystemClock))?;
        actix_web::rt::System::new().block_on(async {
            let mut running = Running::start(&app, sockets, self.admin_only)?;
            running.wait_for_signal().await;
            running.stop().await;
            Ok(Report::silent())
        })
    }

    fn mind_the_gap(&self, store: &Store) -> Result<(), Failure> {
        let (Some(since), now) = (store.restored()?.gap_since, SystemClock.now()) else {
            return Ok(());
        };
        if self.accept_gap_since != Some(since) {
            return Err(Failure::refused(
                ErrorCode::Refused,
                format!(
                    "this database is a backup of {since}, so whatever was revoked or erased since then is back. \
                 Run `restore` again with --old-database; if that is gone, repeat them under --admin-only, and then serve with --accept-gap-since {since}"
                ),
            ));
        }
        // The ids of spent tokens are lost, and one may be dated ahead.
        let tokens_from = later(now, CLOCK_AHEAD.as_secs() + 1);
        Ok(Action::by_command("database.accept-gap").about("since", since).carry_out(
            store,
            now,
            || store.close_gap(tokens_from),
        )?)
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server serve --config server.toml
  MDOC__ISSUER__LISTEN=0.0.0.0:443 mdoc-server serve --config server.toml";
