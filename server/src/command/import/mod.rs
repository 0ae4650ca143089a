//! `mdoc-server import`.

mod mapping_flags;
mod run;
mod summary;

pub use self::run::ImportCommand;
