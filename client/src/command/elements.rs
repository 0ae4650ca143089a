//! The flags that name elements, for a reader's request and a holder's release alike.

use std::path::PathBuf;

use mdoc_client::{Catalog, DocRequest, MDL_DOCTYPE};
use mdoc_kit::Failure;
use mdoc_kit::command::note;

#[derive(clap::Args)]
pub struct TypeFlags {
    /// A document type; with several, each takes the elements that it has
    #[arg(long, value_name = "TYPE", default_value = MDL_DOCTYPE)]
    pub doctype: Vec<String>,
    #[command(flatten)]
    pub schemas: SchemaFlag,
}

#[derive(clap::Args)]
pub struct SchemaFlag {
    /// The schema file of a type that is not built in
    #[arg(long, value_name = "FILE")]
    schema: Vec<PathBuf>,
}

impl SchemaFlag {
    pub fn catalog(&self) -> Result<Catalog, Failure> {
        mdoc_kit::catalog(&self.schema)
    }
}

impl TypeFlags {
    /// One entry for each type, with the elements that belong to it.
    pub fn resolve(&self, elements: &[String], retain: bool) -> Result<Vec<DocRequest>, Failure> {
        let catalog = self.schemas.catalog()?;
        let mut requests = Vec::new();
        for doc_type in &self.doctype {
            let schema = catalog.get(doc_type);
            let ending = format!(".{}", doc_type.to_lowercase());
            let is_meant = |id: &&str| {
                schema.is_none() && format!(".{}", id.to_lowercase()).ends_with(&ending)
            };
            if let Some(meant) = catalog.types().iter().map(|known| known.id()).find(is_meant) {
                return Err(Failure::usage(format!(
                    "--doctype {doc_type} is unknown; did you mean {meant}?"
                )));
            }
            let mut request = DocRequest::new(doc_type);
            for element in elements {
                let in_main = schema.map(|schema| {
                    (
                        schema.namespace_of(element).unwrap_or(schema.main_namespace()),
                        element.as_str(),
                    )
                });
                let (namespace, id) =
                    element.rsplit_once(':').or(in_main).unwrap_or((doc_type, element));
                // The issuer may know more than we do, so an odd name is still taken.
                match schema.and_then(|schema| schema.check_name(namespace, id)) {
                    Some(_) if self.doctype.len() > 1 => continue,
                    // A slip of the finger must not cost the holder a token.
                    Some(problem)
                        if !element.contains(':')
                            && schema.is_some_and(|schema| schema.is_near_miss(namespace, id)) =>
                    {
                        return Err(Failure::usage(format!(
                            "{problem} To name it all the same, write NAMESPACE:ID"
                        )));
                    }
                    Some(problem) => note(format_args!("warning: {problem}")),
                    None => {}
                }
                request = match retain {
                    true => request.retained_element(namespace, id),
                    false => request.element(namespace, id),
                };
            }
            if request.elements().is_empty() {
                return Err(Failure::usage(format!("none of the elements belongs to {doc_type}")));
            }
            requests.push(request);
        }
        Ok(requests)
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum MethodName {
    Webapi,
    Oidc,
}

impl From<MethodName> for mdoc_client::Method {
    fn from(name: MethodName) -> Self {
        match name {
            MethodName::Webapi => Self::WebApi,
            MethodName::Oidc => Self::Oidc,
        }
    }
}
