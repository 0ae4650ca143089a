//! The schema file format: a document type, or more namespaces for one.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::entry::{Entry, Types};
use super::{Catalog, DocumentType, Element, Namespace, SignerRules};
use crate::{ErrorCode, age_in_statement};

/// Gives the new type, or the whole of the type that the file extends.
pub(super) fn read(text: &str, catalog: &Catalog) -> Result<DocumentType, SchemaError> {
    let parse_error = |error: toml::de::Error| SchemaError(error.to_string());
    // The version is read alone first, since a newer file may have keys that we would refuse.
    let Versioned { format } = toml::from_str(text).map_err(parse_error)?;
    if format != FORMAT {
        let cause = if format > FORMAT { "is of a newer release" } else { "is unknown" };
        return Err(SchemaError(format!("format {format} {cause}; this release reads {FORMAT}")));
    }
    let file: SchemaFile = toml::from_str(text).map_err(parse_error)?;
    let main =
        file.namespaces.first().ok_or_else(|| SchemaError::new("no [[namespace]] is defined"))?;
    let mut schema = match (&file.doctype, &file.name, &file.extends) {
        (Some(id), _, None) if catalog.get(id).is_some() => {
            return Err(SchemaError(format!(
                "{id} is already defined; add a namespace to it with `extends`"
            )));
        }
        (Some(id), Some(name), None) => DocumentType {
            id: checked_name(id)?,
            name: name.clone(),
            main_namespace: main.id.clone(),
            portrait_rule: file.portrait_rule.unwrap_or(false),
            server_retrieval: file.server_retrieval.unwrap_or(true),
            signers: SignerRules::read(file.signer_purposes.as_deref(), file.intermediate_cas)?,
            namespaces: Vec::new(),
        },
        (None, None, Some(id)) if !file.sets_rules() => known(catalog, id)?.clone(),
        _ => {
            return Err(SchemaError::new(
                "give `doctype` and `name` for a new type, or only `extends`",
            ));
        }
    };
    for entry in &file.namespaces {
        if schema.namespace(&entry.id).is_some() {
            return Err(SchemaError(format!(
                "{} has the namespace {} already",
                schema.id, entry.id
            )));
        }
        let mut namespace =
            entry.read(&Types(&file.types), catalog).map_err(|error| error.within(&entry.id))?;
        // The records that are stored already lack it.
        namespace.optional |= file.extends.is_some();
        schema.namespaces.push(namespace);
    }
    Ok(schema)
}

/// Why a schema file cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SchemaError(String);

impl SchemaError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        ErrorCode::Malformed
    }
}

impl SchemaError {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }

    pub(super) fn within(self, place: &str) -> Self {
        Self(format!("{place}: {}", self.0))
    }
}

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SchemaFile {
    #[serde(rename = "format")]
    _format: u32,
    doctype: Option<String>,
    name: Option<String>,
    extends: Option<String>,
    portrait_rule: Option<bool>,
    server_retrieval: Option<bool>,
    signer_purposes: Option<Vec<String>>,
    intermediate_cas: Option<bool>,
    #[serde(default)]
    types: BTreeMap<String, Entry>,
    #[serde(default, rename = "namespace")]
    namespaces: Vec<NamespaceEntry>,
}

impl SchemaFile {
    /// Only a type's own file does: one that adds a namespace must not loosen the licence.
    fn sets_rules(&self) -> bool {
        self.portrait_rule.or(self.server_retrieval).or(self.intermediate_cas).is_some()
            || self.signer_purposes.is_some()
    }
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields, default)]
struct NamespaceEntry {
    id: String,
    optional: bool,
    like: Option<String>,
    require: Vec<String>,
    allow: Option<Vec<String>>,
    max_length: Option<usize>,
    elements: Vec<Entry>,
    needs_one_of: Vec<String>,
    together: Vec<Vec<String>>,
}

impl NamespaceEntry {
    fn read(&self, types: &Types, catalog: &Catalog) -> Result<Namespace, SchemaError> {
        let mut elements = self
            .like
            .as_deref()
            .map(|like| self.borrow(like, catalog))
            .transpose()?
            .unwrap_or_default();
        for own in types.elements(&self.elements, 0)? {
            if elements.iter().any(|borrowed| borrowed.id == own.id) {
                return Err(SchemaError(format!("the id {:?} is repeated", own.id)));
            }
            elements.push(own);
        }
        for element in &mut elements {
            element.required |= self.require.contains(&element.id) && !element.is_family();
            element.kind.limit_text(self.max_length.unwrap_or(usize::MAX));
        }
        let namespace = Namespace {
            id: checked_name(&self.id)?,
            optional: self.optional,
            required_ages: self.require.iter().filter_map(|id| age_in_statement(id)).collect(),
            needs_one_of: self.needs_one_of.clone(),
            together: self.together.clone(),
            elements,
        };
        let lists = [&self.require, &self.needs_one_of]
            .into_iter()
            .chain(&self.allow)
            .chain(&self.together);
        let is_defined = |id: &&String| {
            namespace.elements.iter().any(|element| element.id == **id)
                || age_in_statement(id).and(namespace.element(id)).is_some()
        };
        match lists.flatten().find(|id| !is_defined(id)) {
            _ if namespace.elements.is_empty() => Err(SchemaError::new("it has no elements")),
            Some(unknown) => {
                Err(SchemaError(format!("{unknown:?} is listed, but is not one of its elements")))
            }
            None => Ok(namespace),
        }
    }

    /// `like` is `DOCTYPE`, for its namespace of this name, or `DOCTYPE:NAMESPACE`.
    fn borrow(&self, like: &str, catalog: &Catalog) -> Result<Vec<Element>, SchemaError> {
        let (doc_type, id) = match catalog.get(like) {
            Some(_) => (like, self.id.as_str()),
            None => like.split_once(':').unwrap_or((like, &self.id)),
        };
        let source = known(catalog, doc_type)?.namespace(id);
        let source =
            source.ok_or_else(|| SchemaError(format!("{doc_type} has no namespace {id}")))?;
        let is_listed = |id: &String| {
            self.require.contains(id) || self.allow.as_ref().is_none_or(|allow| allow.contains(id))
        };
        Ok(source.elements.iter().filter(|element| is_listed(&element.id)).cloned().collect())
    }
}

fn known<'a>(catalog: &'a Catalog, doc_type: &str) -> Result<&'a DocumentType, SchemaError> {
    catalog.find(doc_type).map_err(|problem| SchemaError(problem.to_string()))
}

/// A name has to pass through a URL's path and an OpenID scope.
pub(super) fn checked_name(name: &str) -> Result<String, SchemaError> {
    match (1..=256).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_graphic() && !b"/\\\"".contains(&byte))
    {
        true => Ok(name.to_owned()),
        false => Err(SchemaError(format!(
            "the name {name:?} must be 1 to 256 ASCII characters, with no space, slash or quote"
        ))),
    }
}

const FORMAT: u32 = 1;
