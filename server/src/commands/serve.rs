//! `mdoc-server serve`.

use std::sync::Arc;

use mdoc_kit::SystemClock;
use mdoc_kit::command::{Failure, Report};

use super::{ConfigFile, start_logging};
use crate::app::App;
use crate::listeners::{Running, Sockets};

/// Run the server until SIGTERM or Ctrl-C
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Serve {
    #[command(flatten)]
    config: ConfigFile,
}

impl Serve {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        start_logging(&config.log);
        let sockets = Sockets::bind(&config)?;
        let app = App::open(config, Arc::new(SystemClock))?;
        actix_web::rt::System::new().block_on(async {
            let mut running = Running::start(&app, sockets)?;
            running.wait_for_signal().await;
            running.stop().await;
            Ok(Report::silent())
        })
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server serve --config server.toml
  MDOC__ISSUER__LISTEN=0.0.0.0:443 mdoc-server serve --config server.toml";
