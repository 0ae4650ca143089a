//! Writing the documents of one type to a file that an import reads back exactly.

use std::collections::BTreeSet;
use std::path::Path;

use jiff::ZonedDateTime;
use mdoc_core::{DocumentType, ErrorCode, Value};
use mdoc_kit::Failure;
use mdoc_sheets::{Format, STATUS_REASON, STATUS_UNTIL, Writer, cell_for, column_name};
use mdoc_store::{DocumentStatus, ListedDocument, Store};
use serde_json::{Map, Value as Json, json};

use super::progress::Progress;
use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::time::LocalClock;

#[derive(Clone, Copy)]
pub struct ExportOrder<'a> {
    pub schema: &'a DocumentType,
    pub file: &'a Path,
    pub format: Format,
    pub progress: &'a dyn Progress,
}

/// Gives the number of documents.
pub fn export(
    database: &Database,
    clock: &LocalClock,
    principal: &Principal,
    order: ExportOrder,
) -> Result<usize, Failure> {
    let store = &database.store;
    let gate = Gate::new(database, &clock.source);
    let now = clock.local_now();
    gate.enter(principal, Operation::EXPORT).about("doctype", order.schema.id()).run(|| {
        let generation = store.generation()?;
        let mut writer = Writer::create(order.file, order.format)?;
        let count = match order.format.is_table() {
            true => write_table(store, order, &now, &mut writer)?,
            false => each_document(store, order, "Writing", |listed| {
                Ok(writer.json(&json_row(order.schema, listed, &now).to_string())?)
            })?,
        };
        if store.generation()? != generation {
            return Err(changed_meanwhile());
        }
        writer.finish()?;
        Ok(count)
    })
}

/// The register is read twice, since the header has only the elements that are in use.
fn write_table(
    store: &Store,
    order: ExportOrder,
    now: &ZonedDateTime,
    writer: &mut Writer,
) -> Result<usize, Failure> {
    let ExportOrder { schema, format, .. } = order;
    let is_mandatory = |namespace| schema.namespaces().any(|each| each == (namespace, false));
    let mandatory = schema
        .elements()
        .filter(|(namespace, element)| element.is_required() && is_mandatory(*namespace));
    let mut used: BTreeSet<(String, String)> =
        mandatory.map(|(namespace, element)| (namespace.into(), element.id().into())).collect();
    let mut has_particulars = false;
    each_document(store, order, "Surveying", |listed| {
        has_particulars |=
            !particulars(schema, &listed.document.head.state.status_at(now)).is_empty();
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
    let extra = if has_particulars { [STATUS_REASON, STATUS_UNTIL].as_slice() } else { &[] };
    writer.cells(
        (["holder", "status"].iter().chain(extra).map(|name| (*name).to_owned()))
            .chain(columns.iter().map(|(namespace, id, _)| column_name(schema, namespace, id))),
    )?;
    each_document(store, order, "Writing", |ListedDocument { holder, document, .. }| {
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
        let status = document.head.state.status_at(now);
        let given = particulars(schema, &status);
        if cells.iter().flatten().count() < document.record.elements().count()
            || given.len() > extra.len()
        {
            return Err(changed_meanwhile());
        }
        let particular = |name: &&str| {
            let value = given.iter().find(|(each, _)| each == name);
            value.map(|(_, value)| text(&Value::Text(value.clone()), None)).unwrap_or_default()
        };
        let first = [text(&Value::Text(holder.as_str().into()), None), status.status.name().into()];
        let first = first.into_iter().chain(extra.iter().map(particular));
        Ok(writer.cells(first.chain(cells.into_iter().map(Option::unwrap_or_default)))?)
    })
}

/// The reason and the end of a status, unless the type has elements of their names.
fn particulars(schema: &DocumentType, status: &DocumentStatus) -> Vec<(&'static str, String)> {
    let all =
        [(STATUS_REASON, status.reason.clone()), (STATUS_UNTIL, status.until.map(Into::into))];
    let are_free = || all.iter().all(|(name, _)| schema.namespace_of(name).is_none());
    let given = all.iter().filter_map(|(name, value)| Some((*name, value.clone()?)));
    given.filter(|_| are_free()).collect()
}

fn json_row(schema: &DocumentType, listed: &ListedDocument, now: &ZonedDateTime) -> Json {
    let ListedDocument { holder, document, .. } = listed;
    let mut namespaces = std::collections::BTreeMap::<&str, Map<String, Json>>::new();
    for (namespace, id, value) in document.record.elements() {
        let kind = schema.element(namespace, id).map(|element| element.value_type());
        namespaces
            .entry(namespace)
            .or_default()
            .insert(id.into(), cell_for(value, kind, Format::Json));
    }
    let holder = cell_for(&Value::Text(holder.as_str().into()), None, Format::Json);
    let status = document.head.state.status_at(now);
    let as_cell = |(name, value)| (name, cell_for(&Value::Text(value), None, Format::Json));
    let first =
        [("holder", holder), ("doctype", json!(schema.id())), ("status", json!(status.status))];
    let particulars = particulars(schema, &status).into_iter().map(as_cell);
    first.into_iter().chain(particulars).chain([("namespaces", json!(namespaces))]).collect()
}

fn each_document(
    store: &Store,
    order: ExportOrder,
    step: &'static str,
    mut visit: impl FnMut(&ListedDocument) -> Result<(), Failure>,
) -> Result<usize, Failure> {
    let advance = order.progress.step(step);
    let mut next = Some(Vec::<u8>::new());
    let mut count = 0;
    while let Some(after) = next.take() {
        // Cursors are spread evenly.
        advance(after.first().map_or(0.0, |&byte| f64::from(byte) / 256.0));
        let (page, following) = store.page(order.schema.id(), &after, 200)?;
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
