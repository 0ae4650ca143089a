//! `mdoc-server audit`.

mod entries;
mod subcommands;

pub use self::subcommands::Audit;
