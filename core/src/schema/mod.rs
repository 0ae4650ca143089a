//! The schema engine. A document type is a data file; this reads them all alike.

mod doubts;
mod entry;
mod file;
mod hints;
mod in_force;
mod kind;
mod shape;
mod signers;
mod validate;

use std::sync::LazyLock;

use jiff::civil::Date;
use regex_lite::Regex;
use serde::Deserialize;

use self::doubts::UsualValues;
pub use self::doubts::is_mark_for_no_value;
pub use self::file::SchemaError;
pub use self::hints::{nearest_name, synonym};
use self::kind::Kind;
pub use self::shape::{Shape, ValueType};
pub use self::signers::SignerRules;
pub use self::validate::Problem;
use crate::{Record, Value};

/// The document types that an authority or a reader knows.
#[derive(Debug, Clone)]
pub struct Catalog {
    types: Vec<DocumentType>,
}

impl Catalog {
    /// The types that ship with this crate.
    pub fn built_in() -> Result<Self, SchemaError> {
        // Every reader, wallet and reload starts from these, so they are parsed once.
        static PARSED: LazyLock<Result<Catalog, SchemaError>> = LazyLock::new(|| {
            let mut catalog = Catalog { types: Vec::new() };
            BUILT_IN.iter().try_for_each(|schema| catalog.add(schema))?;
            Ok(catalog)
        });
        PARSED.clone()
    }

    /// Adds a type, or namespaces to a type, from the text of a schema file.
    pub fn add(&mut self, schema: &str) -> Result<(), SchemaError> {
        let new = file::read(schema, self)?;
        match self.types.iter_mut().find(|known| known.id == new.id) {
            Some(extended) => *extended = new,
            None => self.types.push(new),
        }
        Ok(())
    }

    /// Like [`Catalog::get`], and names the nearest type if there is none.
    pub fn find(&self, doc_type: &str) -> Result<&DocumentType, Problem> {
        self.get(doc_type).ok_or_else(|| {
            let ids = || self.types.iter().map(DocumentType::id);
            let ending = format!(".{}", doc_type.to_lowercase());
            let abbreviated =
                ids().find(|id| format!("{}.", id.to_lowercase()).contains(&format!("{ending}.")));
            let hint = abbreviated.map_or_else(
                || nearest_name(doc_type, ids()),
                |id| format!("; did you mean {id}?"),
            );
            Problem::new(doc_type, "", &format!("is not a known document type{hint}"))
        })
    }

    /// The type with exactly this identifier.
    pub fn get(&self, doc_type: &str) -> Option<&DocumentType> {
        self.types.iter().find(|known| known.id == doc_type)
    }

    /// Who may sign this type. One that is not known has the driving licence's rules.
    pub fn signer_rules(&self, doc_type: &str) -> SignerRules {
        self.get(doc_type).map(|known| known.signers.clone()).unwrap_or_default()
    }

    /// Every type.
    pub fn types(&self) -> &[DocumentType] {
        &self.types
    }
}

/// One document type: its namespaces, and their elements.
#[derive(Debug, Clone)]
pub struct DocumentType {
    id: String,
    name: String,
    main_namespace: String,
    portrait_rule: bool,
    server_retrieval: bool,
    signers: SignerRules,
    namespaces: Vec<Namespace>,
}

impl DocumentType {
    /// The `docType`.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The name for people.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The namespace to which a bare element identifier belongs.
    pub fn main_namespace(&self) -> &str {
        &self.main_namespace
    }

    /// Whether it is retrievable without the operator saying so.
    pub fn allows_server_retrieval(&self) -> bool {
        self.server_retrieval
    }

    /// Who may sign it.
    pub fn signer_rules(&self) -> &SignerRules {
        &self.signers
    }

    /// Each namespace, and whether a record can do without it.
    pub fn namespaces(&self) -> impl Iterator<Item = (&str, bool)> {
        self.namespaces.iter().map(|namespace| (namespace.id.as_str(), namespace.optional))
    }

    /// The namespace of a bare identifier: the first that defines it by more than a catch-all.
    pub fn namespace_of(&self, id: &str) -> Option<&str> {
        let defines =
            |element: &Element| !(element.is_family() && matches!(element.kind, Kind::Any));
        self.namespaces
            .iter()
            .find(|ns| ns.element(id).is_some_and(defines))
            .map(|ns| ns.id.as_str())
    }

    /// The definition that covers this identifier.
    pub fn element(&self, namespace: &str, id: &str) -> Option<&Element> {
        self.namespace(namespace)?.element(id)
    }

    /// Every definition with its namespace, in the order of the schema file.
    pub fn elements(&self) -> impl Iterator<Item = (&str, &Element)> {
        self.namespaces.iter().flat_map(|ns| ns.elements.iter().map(|e| (ns.id.as_str(), e)))
    }

    /// The value of the element that plays `role` in this record.
    pub fn value_in_role<'r>(&self, record: &'r Record, role: Role) -> Option<&'r Value> {
        let mut in_role = self.elements().filter(|(_, element)| element.role == Some(role));
        in_role.find_map(|(namespace, element)| record.get(namespace, &element.id))
    }

    /// Whether withholding a portrait that was asked for withholds the whole document.
    pub fn has_portrait_rule(&self) -> bool {
        self.portrait_rule
    }

    /// The birth date as it is stated, which may be an estimate.
    pub fn birth_date(&self, record: &Record) -> Option<Date> {
        let value = self.value_in_role(record, Role::BirthDate)?;
        match value.member("birth_date").unwrap_or(value) {
            Value::Date(date) => Some(*date),
            _ => None,
        }
    }

    /// The birth date, unless it is absent or has the approximate form of ISO/IEC 23220-2.
    pub fn exact_birth_date(&self, record: &Record) -> Option<Date> {
        let value = self.value_in_role(record, Role::BirthDate)?;
        let mask = value.member("approximate_mask").and_then(Value::as_text).unwrap_or_default();
        self.birth_date(record).filter(|_| !mask.contains('1'))
    }

    fn namespace(&self, id: &str) -> Option<&Namespace> {
        self.namespaces.iter().find(|namespace| namespace.id == id)
    }
}

#[derive(Debug, Clone)]
struct Namespace {
    id: String,
    /// Its mandatory elements bind only those records that use the namespace.
    optional: bool,
    elements: Vec<Element>,
    /// The age statements that an issued document must hold.
    required_ages: Vec<u8>,
    needs_one_of: Vec<String>,
    together: Vec<Vec<String>>,
}

impl Namespace {
    fn element(&self, id: &str) -> Option<&Element> {
        let by_name = self.elements.iter().find(|e| e.pattern.is_none() && e.id == id);
        by_name.or_else(|| self.elements.iter().find(|e| e.is_family_of(id)))
    }
}

/// The definition of an element, of a family of elements such as `age_over_NN`, or of a member of
/// a structured value.
#[derive(Debug, Clone)]
pub struct Element {
    id: String,
    pattern: Option<Regex>,
    examples: Vec<String>,
    kind: Kind,
    required: bool,
    role: Option<Role>,
    usual: Option<UsualValues>,
    about: String,
}

impl Element {
    /// The identifier, or the name of the family.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The examples were matched when the schema was read. They are what most requests ask for,
    /// and comparing them is much cheaper than running the pattern.
    fn is_family_of(&self, id: &str) -> bool {
        self.pattern.as_ref().is_some_and(|pattern| {
            self.examples.iter().any(|example| example == id) || pattern.is_match(id)
        })
    }

    /// Whether this stands for a family of identifiers.
    #[doc(hidden)]
    pub fn is_family(&self) -> bool {
        self.pattern.is_some()
    }

    /// Its identifier, or the usual members of its family.
    #[doc(hidden)]
    pub fn usual_ids(&self) -> &[String] {
        if self.is_family() { &self.examples } else { std::slice::from_ref(&self.id) }
    }

    /// Its identifier, or for a family such as `age_over_NN` the member with the digits of `other`.
    fn id_like(&self, other: &str) -> String {
        let digits: String = other.chars().filter(char::is_ascii_digit).collect();
        let member = Some(self.id.replace("NN", &digits)).filter(|id| self.is_family_of(id));
        member.unwrap_or_else(|| self.id.clone())
    }

    /// Whether every document must hold it.
    pub fn is_required(&self) -> bool {
        self.required
    }

    /// Whether its value is a byte string.
    #[doc(hidden)]
    pub fn is_bytes(&self) -> bool {
        matches!(self.kind, Kind::Bytes { .. })
    }

    /// The part that it plays in the rules of disclosure.
    pub fn role(&self) -> Option<Role> {
        self.role
    }

    /// What it means.
    pub fn about(&self) -> &str {
        &self.about
    }

    /// The values that it takes, in words.
    pub fn expects(&self) -> String {
        self.kind.describe()
    }
}

/// A meaning that the engine acts on, whatever a type calls the element.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// Ages are computed from it.
    BirthDate,
    /// Nothing is released before it.
    IssueDate,
    /// Nothing is released after it.
    ExpiryDate,
    /// It must equal the signer's country.
    IssuingCountry,
    /// It must equal the state of the signer, or of a CA above it, if one of them has a state.
    IssuingJurisdiction,
    /// The holder's face.
    Portrait,
    /// `age_over_NN`, answered by nearest match.
    AgeOver,
    /// It is brought up to date at signing.
    AgeInYears,
    /// The register is searched by it, and warns if two holders share one.
    DocumentNumber,
    /// The register is searched by it, together with the birth date.
    FamilyName,
    /// It narrows a search by family name.
    GivenName,
}

const BUILT_IN: &[&str] = &[
    include_str!("../../schemas/mdl.toml"),
    include_str!("../../schemas/aamva.toml"),
    include_str!("../../schemas/eid.toml"),
    include_str!("../../schemas/photoid.toml"),
    include_str!("../../schemas/photoid-2024.toml"),
    include_str!("../../schemas/micov.toml"),
    include_str!("../../schemas/pid.toml"),
];
