//! Arguments that several subcommands take.

use std::path::PathBuf;
use std::sync::Arc;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use mdoc_authority::config::Config;
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_service::database::DatabaseUrl;

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

impl ConfigFile {
    pub fn load(&self) -> Result<Config, Failure> {
        let in_folder = self.config.is_dir().then(|| self.config.join("server.toml"));
        Ok(Config::load(in_folder.as_ref().unwrap_or(&self.config))?)
    }

    /// So that a finding names a file, and a remedy works, from whichever folder they are read in.
    pub fn load_with_whole_paths(&self) -> Result<Config, Failure> {
        Self { config: std::path::absolute(&self.config).map_err(Failure::usage)? }.load()
    }
}

/// From a flag, or from the file that its companion names.
pub fn database_url(
    flag: &str,
    given: Option<&str>,
    file: Option<&std::path::Path>,
) -> Result<Option<DatabaseUrl>, Failure> {
    let url = mdoc_kit::command::read_optional_secret(file)?
        .map(|url| url.to_string())
        .or(given.map(Into::into));
    url.map(TryInto::try_into).transpose().map_err(|rule| Failure::usage(format!("{flag} {rule}")))
}

/// Parses one of `all` by the name that `describe` gives it, and lists them in the help.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    all: &'static [T],
    describe: fn(T) -> PossibleValue,
) -> impl TypedValueParser<Value = T> {
    let values = all.iter().copied();
    PossibleValuesParser::new(values.clone().map(describe)).try_map(move |given| {
        values
            .clone()
            .find(|value| describe(*value).matches(&given, true))
            .ok_or("it is not one of them")
    })
}

pub fn system_clock() -> Arc<dyn Clock> {
    Arc::new(SystemClock)
}
