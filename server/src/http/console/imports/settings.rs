//! The form that says how a file is to be read, and what it is for.

use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Operation;
use mdoc_authority::register::{Missing, Register};
use mdoc_authority::uploads::{Upload, UploadSettings};
use mdoc_sheets::{DateOrder, Mapping, Outline, OutlinedColumn, column_names};

use crate::http::console::frame::field::{Field, choice};
use crate::http::console::frame::form::Form;
use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::hidden;

/// What the form has no field for, such as a saved layout, stays as it is.
pub fn read_settings(form: &Form, upload: &Upload) -> Result<UploadSettings, Refusal> {
    let old = &upload.settings.mapping;
    // A sheet's name can end in a space.
    let own = |name| Some(form.get(name).to_owned()).filter(|value| !value.is_empty());
    let words = |name| {
        form.get(name).lines().map(str::trim).filter(|it| !it.is_empty()).map(Into::into).collect()
    };
    let year = form
        .filled("first_year")
        .map(|text| text.parse().ok().filter(|it| (1800..2200).contains(it)));
    let bad_year = || {
        Refusal::BadValue(
            "years of two digits must start at a year from 1800 to 2199, such as 1940".into(),
        )
    };
    let mut mapping = Mapping {
        doctype: own("doctype"),
        date_order: DateOrder::ALL.into_iter().find(|order| order.name() == form.get("date_order")),
        two_digit_years: year.map(|year| year.ok_or_else(bad_year)).transpose()?,
        encoding: own("encoding"),
        sheet: own("sheet"),
        null: words("null"),
        not_null: words("not_null"),
        ..old.clone()
    };
    if mapping.doctype == old.doctype {
        read_columns(form, &upload.outline, &mut mapping);
    } else {
        // These name the other type's elements.
        mapping.map.clear();
        mapping.set.clear();
        mapping.codes.clear();
        mapping.units.clear();
    }
    Ok(UploadSettings { mapping, table: own("table"), sync: sync_in(form) })
}

pub fn sync_in(form: &Form) -> Option<Missing> {
    Missing::ALL.into_iter().find(|missing| missing.name() == form.get("sync"))
}

pub fn purpose_fields(
    visit: &Visit,
    register: &Register,
    doc_type: &str,
    sync: Option<Missing>,
) -> Markup {
    let types = register.document_types().iter().map(|schema| (schema.id(), schema.name()));
    html! {
        div.fields { (Field::new("doctype", "Document type", doc_type).select(types)) }
        @if visit.may(Operation::SYNC) && visit.may(Operation::TRY_SYNC) {
            fieldset {
                legend { "What the file is" }
                @for each in [None].into_iter().chain(Missing::ALL.map(Some)) {
                    (choice("radio", ("sync", each.map_or("", Missing::name)), each == sync, purpose(each)))
                }
            }
        }
    }
}

pub fn purpose(sync: Option<Missing>) -> &'static str {
    match sync {
        None => "Some holders: add them or replace their records, and change no existing status",
        Some(Missing::Keep) => {
            "The whole register: apply its statuses too, and keep holders who are not in it"
        }
        Some(Missing::Suspend) => {
            "The whole register: apply its statuses too, and suspend holders who are not in it"
        }
        Some(Missing::Revoke) => {
            "The whole register: apply its statuses too, and revoke holders who are not in it"
        }
    }
}

pub fn settings_form(visit: &Visit, register: &Register, upload: &Upload) -> Markup {
    let UploadSettings { mapping, table, sync } = &upload.settings;
    let doc_type = mapping.doctype.as_deref().unwrap_or_default();
    let elements = register.document_type(doc_type).map(column_names).unwrap_or_default();
    let year = mapping.two_digit_years.map(|year| year.to_string()).unwrap_or_default();
    let orders = DateOrder::ALL.map(|order| (order.name(), format!("As in {}", order.example())));
    let one_of = |name, label, value: &Option<String>, first, names: &[String]| {
        let options =
            [("", first)].into_iter().chain(names.iter().map(|it| (it.as_str(), it.as_str())));
        Field::new(name, label, value.as_deref().unwrap_or_default()).select(options)
    };
    let Outline { tables, sheets, .. } = &upload.outline;
    visit.form(&html! {
        (hidden("do", "check"))
        (hidden("run", &upload.run.to_string()))
        (purpose_fields(visit, register, doc_type, *sync))
        div.fields {
            @if tables.len() > 1 { (one_of("table", "Table in the zip", table, "Choose one", tables)) }
            @if sheets.len() > 1 { (one_of("sheet", "Sheet", &mapping.sheet, "The one that looks like a register", sheets)) }
            @if sheets.is_empty() { (one_of("encoding", "Encoding", &mapping.encoding, "As the file shows", &ENCODINGS.map(Into::into))) }
            (Field::new("date_order", "Order of dates", mapping.date_order.map_or("", DateOrder::name))
                .select([("", "As the file shows".to_owned())].into_iter().chain(orders)))
            (Field::new("first_year", "Years of two digits start at", &year).hint("With 1940, they are read as 1940 to 2039.").input("text"))
            (Field::new("null", "Words for no value", &mapping.null.join("\n")).hint("Such as NULL. One on each line.").lines())
            (Field::new("not_null", "Words that are real values", &mapping.not_null.join("\n")).hint("If NULL is someone's name. One on each line.").lines())
        }
        @if !upload.outline.columns.is_empty() { (columns(&upload.outline, mapping, &elements)) }
        (constants(&upload.outline, mapping, &elements))
        p.actions { button.primary { "Check again" } }
    })
}

fn read_columns(form: &Form, outline: &Outline, mapping: &mut Mapping) {
    if !outline.columns.is_empty() {
        mapping.map.clear();
        mapping.ignore.clear();
    }
    for (place, OutlinedColumn { name, .. }) in outline.columns.iter().enumerate() {
        match form.get(&format!("column {place}")) {
            "" => {}
            LEFT_OUT => mapping.ignore.push(name.clone()),
            element => _ = mapping.map.insert(name.clone(), element.into()),
        }
    }
    let named =
        form.all("constant").map(|element| (element, form.filled(&format!("constant {element}"))));
    let all = named
        .chain(form.filled("other element").map(|element| (element, form.filled("other value"))));
    mapping.set =
        all.filter_map(|(element, value)| Some((element.to_owned(), value?.to_owned()))).collect();
}

fn columns(outline: &Outline, mapping: &Mapping, elements: &[String]) -> Markup {
    let column = |(place, column): (usize, &OutlinedColumn)| {
        let chosen = mapping.said_of(&column.name).map_or("", |it| it.unwrap_or(LEFT_OUT));
        let by_name = match column.by_name.as_deref() {
            Some("") => "Left out, by its name".to_owned(),
            Some(element) => format!("{element}, by its name"),
            None => "Choose what it holds".to_owned(),
        };
        let first = [("", by_name.as_str()), (LEFT_OUT, "Leave it out")];
        let options = first.into_iter().chain(elements.iter().map(|it| (it.as_str(), it.as_str())));
        let is_open = chosen.is_empty() && column.by_name.is_none();
        let hint = if column.samples.is_empty() {
            "Empty in the first rows".into()
        } else {
            column.samples.join(" · ")
        };
        let name = format!("column {place}");
        Field::new(&name, &column.name, chosen)
            .hint(&hint)
            .error(is_open.then_some("This column matches no element."))
            .select(options)
    };
    html! {
        fieldset { legend { "Columns" } div.fields { @for each in outline.columns.iter().enumerate() { (column(each)) } } }
    }
}

fn constants(outline: &Outline, mapping: &Mapping, elements: &[String]) -> Markup {
    let given = mapping.set.iter().map(|(element, value)| (element, value.as_str(), None));
    let missing = outline.missing.iter().map(|element| {
        (element, "", Some("No column holds this. Choose its column above, or give a value."))
    });
    let options = [""].into_iter().chain(elements.iter().map(String::as_str)).map(|it| (it, it));
    html! {
        fieldset {
            legend { "The same in every row" }
            p.hint { "A value here is used wherever a row has none." }
            div.fields {
                @for (element, value, error) in given.chain(missing) {
                    (hidden("constant", element))
                    (Field::new(&format!("constant {element}"), element, value).error(error).input("text"))
                }
                (Field::new("other element", "Another element", "").select(options))
                (Field::new("other value", "Its value", "").input("text"))
            }
        }
    }
}

/// No element has this name.
const LEFT_OUT: &str = "-";
const ENCODINGS: [&str; 17] = [
    "utf-8",
    "utf-16le",
    "windows-1250",
    "windows-1251",
    "windows-1252",
    "windows-1253",
    "windows-1254",
    "windows-1255",
    "windows-1256",
    "windows-1257",
    "windows-1258",
    "iso-8859-2",
    "iso-8859-15",
    "macintosh",
    "shift_jis",
    "gbk",
    "euc-kr",
];
