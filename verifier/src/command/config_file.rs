//! The flag that names the configuration.

use std::path::PathBuf;

use mdoc_kit::Failure;

use crate::config::Config;

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

impl ConfigFile {
    pub fn load(&self) -> Result<Config, Failure> {
        Ok(Config::load(&self.config)?)
    }
}
