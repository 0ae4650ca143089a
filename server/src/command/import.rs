//! `mdoc-server import`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::PossibleValue;
use mdoc_authority::access::Principal;
use mdoc_authority::register::{FileFindings, ImportOrder, ImportOutcome, MAX_WARNINGS, Register};
use mdoc_authority::{ImportCounts, StatusDifference};
use mdoc_core::encoding::quoted;
use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note};
use mdoc_kit::files::{self, InFile};
use mdoc_sheets::{Columns, DateOrder, Fault, Mapping};
use serde_json::json;

use super::arguments::{ConfigFile, one_of, system_clock};
use super::progress::Terminal;

/// Load documents from CSV, TSV, xlsx, ODS, JSON or JSON Lines, also while the server runs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct ImportCommand {
    /// One row for each holder, with a column named holder
    file: PathBuf,
    #[command(flatten)]
    config: ConfigFile,
    /// Check the file and count new, changed and unchanged documents, and write none
    #[arg(long)]
    dry_run: bool,
    /// Load the good rows, and save the others here to be mended and loaded
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Replace the files that --rejects and --save-mapping name
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    mapping: MappingFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file")]
struct MappingFlags {
    /// The document type [default: org.iso.18013.5.1.mDL]
    #[arg(long, value_name = "TYPE")]
    doctype: Option<String>,
    /// Say what a column holds: an element, holder or status
    #[arg(long, value_name = "COLUMN=ELEMENT", value_parser = |text: &str| pair(text.rsplit_once('=')))]
    map: Vec<(String, String)>,
    /// Leave a column out
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
    /// Give a value for every row that has none
    #[arg(long, value_name = "ELEMENT=VALUE", value_parser = |text: &str| pair(text.split_once('=')))]
    set: Vec<(String, String)>,
    /// The order of day and month, where the file does not show it
    #[arg(long, ignore_case = true, value_parser = one_of(&DateOrder::ALL, describe_date_order))]
    date_order: Option<DateOrder>,
    /// The first year that two digits can mean: 1940 reads them as 1940 to 2039
    #[arg(long, value_name = "YEAR", value_parser = clap::value_parser!(i16).range(1800..2200))]
    two_digit_years: Option<i16>,
    /// A text that stands for no value, such as NULL or \N
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// A text such as NULL that is a value in this file, as a surname can be
    #[arg(long, value_name = "TEXT")]
    not_null: Vec<String>,
    /// The code page of a file that is not Unicode, such as windows-1250
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Take these settings from a file; flags add to them
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// Save these settings to a file
    #[arg(long, value_name = "FILE")]
    save_mapping: Option<PathBuf>,
}

impl ImportCommand {
    pub fn run(self) -> Result<Report, Failure> {
        self.check_outputs()?;
        let config = self.config.load()?;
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
            folder: &folder,
            schema,
            columns: &columns,
            mapping: &mapping,
            rejects: self.rejects.as_deref(),
            save_mapping: self.mapping.save_mapping.as_deref(),
            progress: &Terminal,
        };
        let outcome = match self.dry_run {
            true => register.try_import(&Principal::command(), order)?,
            false => register.import(&Principal::command(), order)?,
        };
        Ok(match &outcome.findings.ambiguity {
            Some(cause) => self.report_ambiguity(&outcome.findings, cause),
            None => self.report(outcome),
        })
    }

    fn check_outputs(&self) -> Result<(), Failure> {
        for file in self.rejects.iter().chain(&self.mapping.save_mapping) {
            if file
                .canonicalize()
                .is_ok_and(|file| self.file.canonicalize().is_ok_and(|input| input == file))
            {
                return Err(files::FileError::new(
                    file,
                    "is the file that is being loaded; choose another name",
                )
                .into());
            }
            if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
                return Err(files::FileError::new(
                    file,
                    "a workbook is not written; choose a name that ends in .csv",
                )
                .into());
            }
            files::check_output(file, self.force)?;
        }
        Ok(())
    }

    /// The other bad cells are listed too, so that one run shows all that there is to mend.
    fn report_ambiguity(&self, findings: &FileFindings, cause: &str) -> Report {
        let error = format!("{}: {cause}", self.file.display());
        note(format_args!("error: {error}"));
        let faults: Vec<&Fault> = findings.faults.values().flatten().collect();
        let text: String = faults.iter().map(|fault| format!("{fault}\n")).collect();
        Report::new(text, json!({"written": false, "errors": faults}))
            .negative_if(true, ErrorCode::Usage, &error)
            .unreadable_if(true)
    }

    fn report(&self, outcome: ImportOutcome) -> Report {
        let ImportOutcome { findings, good_rows, counts, differences, is_written, .. } = outcome;
        let (faults, bad): (Vec<&Fault>, _) =
            (findings.faults.values().flatten().collect(), findings.faults.len());
        let FileFindings { warnings, warnings_omitted, .. } = &findings;
        let mut text: String = warnings.iter().map(|each| format!("warning: {each}\n")).collect();
        if *warnings_omitted > 0 {
            text += &format!(
                "warning: {warnings_omitted} more are not listed; the limit is {MAX_WARNINGS}\n"
            );
        }
        text.extend(faults.iter().map(|fault| format!("{fault}\n")));
        for StatusDifference { row, holder, in_file, kept } in &differences {
            text += &format!(
                "row {row}: {} stays {}, though the file says {}; only the admin API changes a status\n",
                quoted(holder),
                kept.name(),
                in_file.name()
            );
        }
        let ImportCounts { new, changed, unchanged, overtaken } = counts;
        if is_written || self.dry_run {
            text += &format!(
                "{}: {new} new, {changed} changed, {unchanged} unchanged.\n",
                if is_written { "Loaded" } else { "Dry run, nothing written" }
            );
        }
        text.extend((overtaken > 0).then(|| {
            format!("{overtaken} left alone, since they were written or erased while this ran.\n")
        }));
        let share = format!(
            "{bad} of {} rows {} bad",
            bad + good_rows,
            if bad == 1 { "is" } else { "are" }
        );
        let rejects: Option<&Path> = self.rejects.as_deref().filter(|_| bad > 0);
        text.extend((bad > 0).then(|| match rejects {
            Some(file) => format!("{share}, and saved in {}.", file.display()),
            None => format!("{share}, so nothing is written. Mend the file, or load the others with --rejects FILE."),
        }));
        let json = json!({
            "written": is_written, "rows": bad + good_rows, "new": new, "changed": changed, "unchanged": unchanged,
            "overtaken": overtaken, "rejected": bad, "rejects_file": rejects, "errors": faults, "status_differences": differences,
            "warnings": warnings, "warnings_omitted": warnings_omitted,
        });
        Report::new(text, json).negative_if(bad > 0, ErrorCode::Invalid, &share)
    }
}

impl MappingFlags {
    fn gather(&self) -> Result<Mapping, Failure> {
        let given = Mapping {
            doctype: self.doctype.clone(),
            date_order: self.date_order,
            two_digit_years: self.two_digit_years,
            encoding: self.encoding.clone(),
            sheet: self.sheet.clone(),
            ignore: self.ignore.clone(),
            null: self.null.clone(),
            not_null: self.not_null.clone(),
            map: self.map.iter().cloned().collect(),
            set: self.set.iter().cloned().collect(),
        };
        if given.map.len() < self.map.len() || given.set.len() < self.set.len() {
            return Err(Failure::usage(
                "--map names a column twice, or --set an element; a column holds one element",
            ));
        }
        if let Some(word) = self.null.iter().find(|word| self.not_null.contains(word)) {
            return Err(Failure::usage(format!(
                "--null and --not-null both name {}",
                quoted(word)
            )));
        }
        Ok(given.over(self.mapping.as_deref().map(Mapping::read).transpose()?.unwrap_or_default()))
    }
}

fn describe_date_order(order: DateOrder) -> PossibleValue {
    PossibleValue::new(order.name()).help(order.example())
}

fn pair(halves: Option<(&str, &str)>) -> Result<(String, String), &'static str> {
    halves.map(|(name, value)| (name.into(), value.into())).ok_or("it needs an equals sign")
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server import licences.xlsx --config server.toml --dry-run
  mdoc-server import licences.csv --config server.toml --map Surname=family_name --set issuing_country=NL
  mdoc-server import permits.jsonl --config server.toml --doctype com.example.fishing.1 --rejects bad.jsonl

Exit codes: 0 every row is good; 1 some are bad; 2 the file or its header cannot be read.";
