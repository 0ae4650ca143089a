//! The demo's flags, and the order of what it does.

use std::path::PathBuf;
use std::sync::Arc;

use mdoc_core::ErrorCode;
use mdoc_kit::command::{Output, Report};
use mdoc_kit::files::{self, shell_word};
use mdoc_kit::{Failure, SystemClock};
use mdoc_service::listeners::StopSignals;
use mdoc_service::log::start_logging;
use serde_json::json;

use super::calls::Api;
use super::folder::{Authority, DemoFolder, FACTS, READER_CA, WEB_CA};
use super::shop::Shop;
use super::tour::Tour;
use crate::http::Running;
use crate::service::Service;
use crate::setup::Reach;

/// Start a throwaway verifier and a shop's page, which trust a running `mdoc-server demo`
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Demo {
    /// The folder of a running `mdoc-server demo`
    #[arg(long, value_name = "DEMO-DIR")]
    authority: PathBuf,
    /// Where everything is kept. Run again on the same folder, it keeps its keys
    #[arg(long, default_value = "mdoc-verifier-demo")]
    dir: PathBuf,
    /// The page's port; 0 picks free ports [default: 9443, with 9444, where they are free]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Also serve the pages of your own site at this origin, which may be http on localhost
    #[arg(long)]
    origin: Vec<String>,
    /// Verify a demo holder's licence in each way, and stop; the exit code is 1 if one fails
    #[arg(long)]
    once: bool,
}

impl Demo {
    pub fn run(self, output: Output) -> Result<Report, Failure> {
        let authority = Authority::read(&self.authority)?;
        let folder = DemoFolder::new(&self.dir)?;
        let (config, sockets) = folder.prepare(&authority, self.port, &self.origin)?;
        start_logging(&config.log);
        let url = config.public.as_ref().map(|it| it.base_url().to_owned()).unwrap_or_default();
        let api_url = format!("http://{}", config.api.listen);
        let service = Service::open(config, Reach::AlsoLoopback, Arc::new(SystemClock))?;
        let api = Api { url: api_url, key: folder.api_key(&service)? };
        let facts = json!({
            "url": url, "api_url": api.url, "api_key": api.key,
            "web_ca": folder.file(WEB_CA), "reader_ca": folder.file(READER_CA),
        });
        actix_web::rt::System::new().block_on(async {
            require_the_list(&service).await?;
            let mut signals = StopSignals::catch().map_err(Failure::internal)?;
            let shop = Shop::new(api.clone(), self.answer_command());
            let running = Running::start(&service, sockets, move |routes| shop.routes(routes))?;
            crate::jobs::start(&service);
            let outcome = async {
                files::write_secret(&folder.file(FACTS), format!("{facts:#}\n"))?;
                if self.once {
                    let tour = Tour {
                        verifier: &api,
                        authority: &authority,
                        folder: &folder,
                        origin: &url,
                    };
                    let (text, results) = tour.run().await?;
                    return Ok(Report::new(text, json!({"demo": facts, "results": results})));
                }
                Report::new(self.welcome(&url, &api, &authority), json!({"demo": facts}))
                    .print(output.json);
                signals.wait().await;
                Ok(Report::silent())
            };
            let outcome = outcome.await;
            running.stop().await;
            outcome
        })
    }

    /// What stands in for a wallet app, apart from the link.
    fn answer_command(&self) -> String {
        let wallet = shell_word(&self.dir.join("wallet"));
        let [web_ca, reader_ca] = [WEB_CA, READER_CA].map(|name| shell_word(&self.dir.join(name)));
        format!(
            "mdoc-client holder answer --wallet {wallet} --site-ca {web_ca} --site-ca {reader_ca}"
        )
    }

    fn welcome(&self, url: &str, api: &Api, authority: &Authority) -> String {
        let [admin_key, root] =
            ["admin.key", "iaca.pem"].map(|it| shell_word(&authority.folder.join(it)));
        let [wallet, api_key] = ["wallet", "api.key"].map(|it| shell_word(&self.dir.join(it)));
        let Authority { admin_url, issuer_url, .. } = authority;
        format!(
            "The shop is at {url}; accept its throwaway certificate. Ctrl-C stops it.\n\n\
             To stand in for a wallet app, give a demo holder a wallet:\n\n  \
             curl -sX POST {admin_url}/v1/holders/demo-1/enrollments -H \"Authorization: Bearer $(cat {admin_key})\" |\n    \
             mdoc-client holder enroll --wallet {wallet} --code-file - --issuer {issuer_url} --trust {root}\n  \
             mdoc-client holder fetch --wallet {wallet} --count 10\n\n\
             The page then shows the command that answers it. A back end begins like this:\n\n  \
             curl -s {}/v1/presentations -H \"Authorization: Bearer $(cat {api_key})\" -d '{{\"query\": \"age\"}}'",
            api.url
        )
    }
}

async fn require_the_list(service: &Service) -> Result<(), Failure> {
    let reader = &service.setup().reader;
    reader.refresh_lists().await;
    match reader.list_status().into_iter().find(|list| !list.usable) {
        None => Ok(()),
        Some(list) => Err(Failure::refused(
            list.code.unwrap_or(ErrorCode::TrustUnknown),
            format!(
                "the authority's trust list cannot be had: {}; is `mdoc-server demo` running, without --once?",
                list.error.unwrap_or_default()
            ),
        )),
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-verifier demo --authority mdoc-demo
  mdoc-verifier demo --authority mdoc-demo --dir /tmp/verifier --port 0 --once";
