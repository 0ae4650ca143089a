//! `mdoc-client holder`: a reference wallet.

mod accept;
mod answer;
mod approval;
mod callback;
mod consent;
mod enroll;
mod failure;
mod fetch;
mod folder;
mod history;
mod keys;
mod manage;
mod outcome;
mod present;

use mdoc_kit::Failure;
use mdoc_kit::command::Report;

/// A wallet in a folder: enrol or accept an offer, show codes, and answer readers
#[derive(clap::Subcommand)]
pub enum HolderCommand {
    Enroll(enroll::Enroll),
    Accept(accept::Accept),
    Present(present::Present),
    Consent(consent::Consent),
    Fetch(fetch::Fetch),
    Answer(answer::Answer),
    Status(manage::Status),
    Retrieval(manage::Retrieval),
    Devices(manage::Devices),
    History(history::History),
}

impl HolderCommand {
    pub fn run(self) -> Result<Report, Failure> {
        let work = async {
            match self {
                Self::Enroll(command) => command.run().await,
                Self::Accept(command) => command.run().await,
                Self::Present(command) => command.run().await,
                Self::Consent(command) => command.run().await,
                Self::Fetch(command) => command.run().await,
                Self::Answer(command) => command.run().await,
                Self::Status(command) => command.run().await,
                Self::Retrieval(command) => command.run().await,
                Self::Devices(command) => command.run().await,
                Self::History(command) => command.run(),
            }
        };
        mdoc_net::block_on(work).map_err(Failure::internal)?
    }
}
