//! `mdoc-server export`.

use std::path::PathBuf;

use mdoc_authority::Database;
use mdoc_authority::access::Principal;
use mdoc_authority::register::{ExportOrder, export};
use mdoc_core::MDL_DOCTYPE;
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use mdoc_sheets::Format;
use serde_json::json;

use super::arguments::{ConfigFile, one_of, system_clock};
use super::progress::Terminal;

/// Write the documents of one type, unencrypted, to a file that `import` reads back exactly
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-server export --config server.toml --out licences.csv")]
pub struct Export {
    #[command(flatten)]
    config: ConfigFile,
    /// The document type
    #[arg(long, value_name = "TYPE", default_value = MDL_DOCTYPE)]
    doctype: String,
    /// Where to write it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The form, if the file's name does not show it
    #[arg(long, value_parser = one_of(&Format::ALL, |format| format.name().into()))]
    format: Option<Format>,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

impl Export {
    pub fn run(self) -> Result<Report, Failure> {
        let format = self.format.or_else(|| Format::of(&self.out));
        let format = format.ok_or_else(|| {
            Failure::usage(
                "--out must end in .csv, .tsv, .json or .jsonl, unless --format is given",
            )
        })?;
        let config = self.config.load()?;
        config.check_output(&self.out, self.force)?;
        let catalog = config.catalog()?;
        let database = Database::open_existing(&config)?;
        let schema = catalog.find(&self.doctype).map_err(Failure::usage)?;
        let order = ExportOrder { schema, file: &self.out, format, progress: &Terminal };
        let count =
            export(&database, &config.local_clock(system_clock())?, &Principal::command(), order)?;
        let text = format!(
            "Wrote {count} documents to {}. The file is not encrypted.",
            self.out.display()
        );
        Ok(Report::new(text, json!({"file": self.out, "documents": count})))
    }
}
