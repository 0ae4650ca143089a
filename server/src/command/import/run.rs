//! The command's arguments, and the call that they make.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use mdoc_authority::access::Principal;
use mdoc_authority::config::Config;
use mdoc_authority::register::{ImportOrder, ImportPolicy, MaxAffected, Missing, Register};
use mdoc_core::MDL_DOCTYPE;
use mdoc_kit::command::Report;
use mdoc_kit::files::InFile;
use mdoc_kit::{Failure, FileError};
use mdoc_sheets::{Columns, PictureSource};

use super::mapping_flags::MappingFlags;
use super::summary::Summary;
use crate::command::arguments::{ConfigFile, one_of, system_clock};
use crate::command::progress::Terminal;

/// Load documents from CSV, TSV, xlsx, ODS, JSON, JSON Lines or fixed-width text, also while the server runs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct ImportCommand {
    /// One row for each holder, with a column named holder
    file: PathBuf,
    #[command(flatten)]
    config: ConfigFile,
    /// Check the file and count what it would change, and write no document
    #[arg(long)]
    dry_run: bool,
    /// Load the good rows, and save the others here to be mended and loaded
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// The file is the whole register of its type: apply its statuses, and count who is not in it
    #[arg(long)]
    sync: bool,
    /// What a sync does to the documents of holders who are not in the file [default: keep]
    #[arg(long, requires = "sync", value_parser = one_of(&Missing::ALL, |missing| missing.name().into()))]
    missing: Option<Missing>,
    /// Write nothing if more documents would be suspended, resumed, revoked, newly missing or lose their copies
    /// [default: 2% of the register, but at least 10]
    #[arg(long, value_name = "N|N%")]
    max_affected: Option<MaxAffected>,
    /// List each affected holder, and the names of the elements that change, in a .csv, .tsv, .json or .jsonl file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Replace the files that --rejects, --report and --save-mapping name
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    mapping: MappingFlags,
}

impl ImportCommand {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        self.check_outputs(&config)?;
        let mapping = self.mapping.gather()?;
        let catalog = Arc::new(config.catalog()?);
        let clock = config.local_clock(system_clock())?;
        let schema = catalog
            .find(mapping.doctype.as_deref().unwrap_or(MDL_DOCTYPE))
            .map_err(Failure::usage)?;
        let columns = Columns::new(schema, &mapping).map_err(Failure::usage)?;
        let folder = std::path::absolute(&self.file)
            .and_then(|file| file.parent().unwrap_or(&file).canonicalize())
            .in_file(&self.file)?;
        std::fs::metadata(&self.file).in_file(&self.file)?;
        let register = Register::open(&config, &catalog, &clock)?;
        let order = ImportOrder {
            file: &self.file,
            name: &self.file,
            pictures: &PictureSource::Folder(folder),
            schema,
            columns: &columns,
            mapping: &mapping,
            policy: ImportPolicy {
                sync: self.sync.then(|| self.missing.unwrap_or(Missing::Keep)),
                max_affected: self.max_affected,
                report: self.report.as_deref(),
                within: None,
            },
            rejects: self.rejects.as_deref(),
            save_mapping: self.mapping.save_mapping.as_deref(),
            progress: &Terminal,
        };
        let outcome = match self.dry_run {
            true => register.try_import(&Principal::command(), order)?,
            false => register.import(&Principal::command(), order)?,
        };
        Ok(Summary { order, is_dry_run: self.dry_run, outcome: &outcome }.report())
    }

    fn check_outputs(&self, config: &Config) -> Result<(), Failure> {
        let outputs = [&self.rejects, &self.report, &self.mapping.save_mapping];
        let mut taken = vec![(resolved(&self.file), "is the file that is being loaded")];
        for file in outputs.into_iter().flatten() {
            check_name(file, &taken)?;
            config.check_output(file, self.force)?;
            taken.push((resolved(file), "is named by two flags"));
        }
        Ok(())
    }
}

fn check_name(file: &Path, taken: &[(PathBuf, &str)]) -> Result<(), FileError> {
    if let Some((_, why)) = taken.iter().find(|(other, _)| *other == resolved(file)) {
        return Err(FileError::new(file, format!("{why}; choose another name")));
    }
    match file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
        true => {
            Err(FileError::new(file, "a workbook is not written; choose a name that ends in .csv"))
        }
        false => Ok(()),
    }
}

fn resolved(file: &Path) -> PathBuf {
    file.canonicalize().or_else(|_| std::path::absolute(file)).unwrap_or_else(|_| file.into())
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server import licences.xlsx --config server.toml --dry-run
  mdoc-server import licences.csv --config server.toml --map Surname=family_name --set issuing_country=NL
  mdoc-server import permits.jsonl --config server.toml --doctype com.example.fishing.1 --rejects bad.jsonl
  mdoc-server import tonight.txt --config server.toml --mapping extract.toml --sync --report changes.csv

Exit codes: 0 every row is good; 1 some are bad, or too many documents would be affected;
2 the file or its header cannot be read.";
