//! `mdoc-server export`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use mdoc_core::{DocumentType, ErrorCode, MDL_DOCTYPE, Value};
use mdoc_kit::command::{Failure, Report};
use mdoc_kit::{Clock, SystemClock};
use serde_json::{Map, Value as Json, json};

use super::{ConfigFile, open_existing_store, progress};
use crate::rules::audit::Action;
use crate::sheets::{Format, Writer, cell_for, column_name};
use crate::store::{Listed, Store};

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
    #[arg(long, value_enum)]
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
        let (catalog, store) = (config.catalog()?, open_existing_store(&config)?);
        let schema = catalog.find(&self.doctype).map_err(Failure::usage)?;
        let action = Action::by_command("register.export").about("doctype", schema.id());
        action.carry_out(&store, SystemClock.now(), || self.write(&store, schema, format))
    }

    fn write(
        &self,
        store: &Store,
        schema: &DocumentType,
        format: Format,
    ) -> Result<Report, Failure> {
        let (generation, mut writer) = (store.generation()?, Writer::create(&self.out, format)?);
        let count = match format.is_table() {
            true => write_table(store, schema, &mut writer, format)?,
            false => each_document(store, schema, "Writing", |listed| {
                Ok(writer.json(&json_row(schema, listed).to_string())?)
            })?,
        };
        if store.generation()? != generation {
            return Err(changed_meanwhile());
        }
        writer.finish()?;
        Ok(Report::new(
            format!(
                "Wrote {count} documents to {}. The file is not encrypted.",
                self.out.display()
            ),
            json!({"file": self.out, "documents": count}),
        ))
    }
}

/// The register is read twice, since the header has only the elements that are in use.
fn write_table(
    store: &Store,
    schema: &DocumentType,
    writer: &mut Writer,
    format: Format,
) -> Result<usize, Failure> {
    let is_mandatory = |namespace| schema.namespaces().any(|each| each == (namespace, false));
    let mandatory = schema
        .elements()
        .filter(|(namespace, element)| element.is_required() && is_mandatory(*namespace));
    let mut used: BTreeSet<(String, String)> =
        mandatory.map(|(namespace, element)| (namespace.into(), element.id().into())).collect();
    each_document(store, schema, "Surveying", |listed| {
        used.extend(
            listed
                .document
                .record
                .elements()
                .map(|(namespace, id, _)| (namespace.into(), id.into())),
        );
        Ok(())
    })?;
    let mut columns: Vec<_> = used
        .iter()
        .map(|(namespace, id)| (namespace.as_str(), id.as_str(), schema.element(namespace, id)))
        .collect();
    columns.sort_by_key(|(.., element)| {
        schema
            .elements()
            .position(|(_, each)| element.is_some_and(|element| std::ptr::eq(each, element)))
    });
    writer.cells(
        ["holder".into(), "status".into()]
            .into_iter()
            .chain(columns.iter().map(|(namespace, id, _)| column_name(schema, namespace, id))),
    )?;
    each_document(store, schema, "Writing", |Listed { holder, document }| {
        let text = |value: &Value, kind: Option<mdoc_core::ValueType>| {
            cell_for(value, kind, format).as_str().unwrap_or_default().to_owned()
        };
        let cell = |&(namespace, id, element): &(_, _, Option<&mdoc_core::Element>)| {
            Some(text(
                document.record.get(namespace, id)?,
                element.map(|element| element.value_type()),
            ))
        };
        let cells: Vec<Option<String>> = columns.iter().map(cell).collect();
        if cells.iter().flatten().count() < document.record.elements().count() {
            return Err(changed_meanwhile());
        }
        let first =
            [text(&Value::Text(holder.as_str().into()), None), document.status.name().into()];
        Ok(writer
            .cells(first.into_iter().chain(cells.into_iter().map(Option::unwrap_or_default)))?)
    })
}

fn json_row(schema: &DocumentType, Listed { holder, document }: &Listed) -> Json {
    let mut namespaces = std::collections::BTreeMap::<&str, Map<String, Json>>::new();
    for (namespace, id, value) in document.record.elements() {
        let kind = schema.element(namespace, id).map(|element| element.value_type());
        namespaces
            .entry(namespace)
            .or_default()
            .insert(id.into(), cell_for(value, kind, Format::Json));
    }
    let holder = cell_for(&Value::Text(holder.as_str().into()), None, Format::Json);
    json!({"holder": holder, "doctype": schema.id(), "status": document.status, "namespaces": namespaces})
}

fn each_document(
    store: &Store,
    schema: &DocumentType,
    step: &'static str,
    mut visit: impl FnMut(&Listed) -> Result<(), Failure>,
) -> Result<usize, Failure> {
    let (bar, mut next, mut count) = (progress(step, 256), Some(Vec::<u8>::new()), 0);
    while let Some(after) = next.take() {
        // Cursors are spread evenly.
        bar.set_position(after.first().map_or(0, |&byte| byte.into()));
        let (page, following) = store.page(schema.id(), &after, 200)?;
        next = following;
        page.iter().try_for_each(&mut visit)?;
        count += page.len();
    }
    Ok(count)
}

fn changed_meanwhile() -> Failure {
    Failure::refused(
        ErrorCode::Conflict,
        "an import or a new element changed the register meanwhile, so no file is written; run it again",
    )
}
