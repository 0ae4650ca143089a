//! `mdoc-vical export`.

use std::path::PathBuf;

use mdoc_core::MDL_DOCTYPE;
use mdoc_kit::command::{Report, note};
use mdoc_kit::{Failure, files};
use mdoc_vical::{AnyList, Entry, Kind, Role};
use serde_json::json;

use crate::exported::to_pem;
use crate::read::ListFile;

/// Verify a list, and write its entries for other software
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    #[command(flatten)]
    list: ListFile,
    /// A PEM bundle has only the roots that can vouch now; the others have every entry
    #[arg(long, value_enum, default_value = "pem")]
    format: Format,
    /// Only the roots listed for this type [default, for PEM: the driving licence, or an ETSI list's one type]
    #[arg(long, value_name = "TYPE")]
    doctype: Option<String>,
    /// Write here instead of to standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Pem,
    Json,
    Csv,
}

impl Export {
    pub fn run(self) -> Result<Report, Failure> {
        let list = self.list.verify()?;
        let is_bundle = self.format == Format::Pem;
        let now = self.list.at.now();
        let (all, warnings) = match &list {
            AnyList::Cose(list) => (list.entries.clone(), list.warnings()),
            AnyList::Etsi(etsi) => {
                // A list for another role has its entries exported, unless a type is asked for.
                let issuers = list.entries(Role::Issuers, self.doctype.as_slice(), now);
                (if issuers.is_empty() { etsi.all_entries(now) } else { issuers }, etsi.warnings())
            }
        };
        warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
        // Other software cannot tell which root of a bundle is for what, so it is always for one type.
        let doc_type =
            self.doctype.clone().or_else(|| bundle_type(&list, &all).filter(|_| is_bundle));
        let can_vouch = |entry: &Entry| {
            let is_unconditional = entry.is_trust_anchor && !entry.is_constrained;
            is_unconditional
                && entry.certificate.may_issue()
                && entry.certificate.not_after() >= now
        };
        let of_type = all.iter().filter(|entry| {
            doc_type.as_ref().is_none_or(|wanted| entry.doc_types.contains(wanted))
        });
        let entries: Vec<&Entry> = of_type.filter(|entry| !is_bundle || can_vouch(entry)).collect();
        if entries.len() < all.len() && self.doctype.is_none() {
            let count = all.len() - entries.len();
            let which = doc_type.iter().map(|it| format!(" for {it}")).collect::<String>();
            note(format_args!(
                "{count} left out: a bundle has only the roots that can vouch now{which}. --format json has all."
            ));
        }
        let is_rical = list.as_cose().is_some_and(|list| list.kind == Kind::Rical);
        let content = match self.format {
            Format::Pem => entries.iter().map(|entry| to_pem(entry, is_rical)).collect(),
            Format::Json => format!("{:#}\n", json!(entries)),
            Format::Csv => to_csv(&entries).map_err(Failure::internal)?,
        };
        let Some(file) = &self.out else { return Ok(Report::new(content, json!(entries))) };
        files::check_output(file, self.force)?;
        files::write(file, content)?;
        Ok(Report::new(
            format!("Wrote {} certificates to {}", entries.len(), file.display()),
            json!(entries),
        ))
    }
}

/// An ETSI list is often for one type alone, which is then the one that is meant.
fn bundle_type(list: &AnyList, entries: &[Entry]) -> Option<String> {
    let mut types = entries.iter().flat_map(|entry| &entry.doc_types);
    match list.as_cose() {
        Some(list) => (list.kind == Kind::Vical).then(|| MDL_DOCTYPE.into()),
        None => {
            let first = types.next()?;
            Some(if types.all(|other| other == first) { first.clone() } else { MDL_DOCTYPE.into() })
        }
    }
}

fn to_csv(entries: &[&Entry]) -> Result<String, Box<dyn std::error::Error>> {
    let mut sheet =
        csv::WriterBuilder::new().quote_style(csv::QuoteStyle::Always).from_writer(Vec::new());
    sheet.write_record([
        "sha256",
        "name",
        "country",
        "state",
        "doc_types",
        "not_before",
        "not_after",
        "subject",
    ])?;
    for Entry { certificate, name, doc_types, .. } in entries {
        let subject = certificate.subject();
        let cells = [
            &certificate.fingerprint(),
            name,
            subject.country().unwrap_or_default(),
            subject.state().unwrap_or_default(),
            &doc_types.join(" "),
            &certificate.not_before().to_string(),
            &format!("{:.0}", certificate.not_after()),
            &subject.to_string(),
        ];
        sheet.write_record(cells.map(as_text))?;
    }
    Ok(String::from_utf8(sheet.into_inner()?)?)
}

/// A spreadsheet would run a cell that starts like a formula.
fn as_text(cell: &str) -> String {
    let cell = mdoc_core::encoding::printable(cell);
    if cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
        format!("'{cell}")
    } else {
        cell.into()
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-vical export latest.vical --root provider.pem --doctype org.iso.18013.5.1.mDL > roots.pem
  mdoc-vical export latest.vical --root provider.pem --format csv --out issuers.csv";
