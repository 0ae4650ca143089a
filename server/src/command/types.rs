//! `mdoc-server types`.

use std::path::PathBuf;

use mdoc_authority::config::Config;
use mdoc_core::{DocumentType, Element, Shape, ValueType};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, table};
use mdoc_sheets::column_name;
use serde_json::{Value as Json, json};

/// List the document types, explain one, or print an empty sheet for it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Types {
    /// The type to explain
    #[arg(value_name = "TYPE")]
    doctype: Option<String>,
    /// Print the header of a CSV file for `import`
    #[arg(long, requires = "doctype")]
    template: bool,
    /// Include the schemas of this configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Include this schema file, and so check it
    #[arg(long, value_name = "FILE", conflicts_with = "config")]
    schema: Vec<PathBuf>,
}

impl Types {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.as_deref().map(Config::load).transpose()?;
        let catalog =
            config.as_ref().map_or_else(|| mdoc_kit::catalog(&self.schema), Config::catalog)?;
        let retrieval = config.map(|config| config.retrieval).unwrap_or_default();
        let summary = |schema: &DocumentType| json!({"doctype": schema.id(), "name": schema.name(), "server_retrieval": retrieval.allows(schema)});
        let Some(doc_type) = &self.doctype else {
            let rows = catalog.types().iter().map(|schema| {
                [
                    schema.id().into(),
                    schema.name().into(),
                    schema.elements().count().to_string(),
                    if retrieval.allows(schema) { "on" } else { "off" }.into(),
                ]
            });
            let heading = ["TYPE", "NAME", "ELEMENTS", "SERVER RETRIEVAL"].map(Into::into);
            return Ok(Report::new(
                table([heading].into_iter().chain(rows)),
                json!({"types": catalog.types().iter().map(summary).collect::<Json>()}),
            ));
        };
        let schema = catalog.find(doc_type).map_err(Failure::usage)?;
        if self.template {
            let elements = schema.elements().flat_map(|(namespace, element)| {
                element.usual_ids().iter().map(move |id| column_name(schema, namespace, id))
            });
            let columns: Vec<String> =
                ["holder".into(), "status".into()].into_iter().chain(elements).collect();
            return Ok(Report::new(columns.join(","), json!({"columns": columns})));
        }
        let mut text = format!("{}: {}\n", schema.id(), schema.name());
        let mut namespaces = Vec::new();
        let rules = schema.signer_rules();
        text += &format!(
            "Its signers have the purpose {}, and stand {}.\n",
            rules.purposes().join(" or "),
            if rules.allows_intermediates() {
                "under a root or an intermediate CA"
            } else {
                "directly under a root"
            }
        );
        for (namespace, is_optional) in schema.namespaces() {
            let elements = || {
                schema.elements().filter(|(own, _)| *own == namespace).map(|(_, element)| element)
            };
            text += &format!(
                "\n{namespace}{}\n",
                if is_optional { " (a record can do without this namespace)" } else { "" }
            );
            text += &table(elements().flat_map(|element| lines(element, 1)));
            namespaces.push(json!({"id": namespace, "optional": is_optional, "elements": elements().map(describe).collect::<Json>()}));
        }
        let mut json = summary(schema);
        if let Some(members) = json.as_object_mut() {
            members.insert("signer_purposes".into(), json!(rules.purposes()));
            members.insert("intermediate_cas".into(), rules.allows_intermediates().into());
            members.insert("namespaces".into(), namespaces.into());
        }
        Ok(Report::new(text, json))
    }
}

fn lines(element: &Element, depth: usize) -> Vec<[String; 3]> {
    let about =
        if element.about().is_empty() { String::new() } else { format!("{}: ", element.about()) };
    let own = [
        format!("{}{}", "  ".repeat(depth), element.id()),
        if element.is_required() { "mandatory" } else { "" }.into(),
        about + &element.expects(),
    ];
    [own]
        .into_iter()
        .chain(members(element.value_type()).iter().flat_map(|member| lines(member, depth + 1)))
        .collect()
}

fn describe(element: &Element) -> Json {
    json!({
        "id": element.id(), "mandatory": element.is_required(), "about": element.about(), "expects": element.expects(),
        "examples": element.is_family().then(|| element.usual_ids()),
        "members": members(element.value_type()).iter().map(describe).collect::<Json>(),
    })
}

fn members(kind: ValueType<'_>) -> &[Element] {
    match kind.shape() {
        Shape::Map(members) => members,
        Shape::Array(items) => members(items),
        _ => &[],
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server types
  mdoc-server types org.iso.23220.photoid.1
  mdoc-server types org.iso.18013.5.1.mDL --template > licences.csv";
