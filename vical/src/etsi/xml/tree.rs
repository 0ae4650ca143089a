//! A parsed document, which can be walked only by steps to a child.

use bergshamra_xml::NodeSet;
use mdoc_core::encoding::{printable, quoted};
use uppsala::{Document, NodeId, NodeKind, Parser};

use crate::ListError;
use crate::unwrap::{MAX_BYTES, unreadable};

pub(super) struct Tree<'t>(Document<'t>);

/// A namespace and a local name. A prefix never counts.
pub(super) type Name = (&'static str, &'static str);

#[derive(Clone, Copy)]
pub(super) struct Element<'t> {
    document: &'t Document<'t>,
    id: NodeId,
    inner: &'t uppsala::Element<'t>,
}

impl<'t> Tree<'t> {
    pub fn parse(text: &'t str) -> Result<Self, ListError> {
        // Each node and attribute costs far more memory than the bytes that make it.
        let count = |sign: u8| text.bytes().filter(|&byte| byte == sign).count();
        if count(b'<').max(count(b'=')) > MAX_MARKS {
            return Err(unreadable(format!("it has more than {MAX_MARKS} tags or attributes")));
        }
        let parsed = Parser::new().with_forbid_dtd(true).with_max_depth(MAX_DEPTH).parse(text);
        let tree = parsed.map(Self).map_err(|error| match text.contains("<!DOCTYPE") {
            true => unreadable("it has a DOCTYPE, which could define entities or name other files"),
            false => unreadable(format!("its XML is refused: {}", printable(&error.to_string()))),
        })?;
        tree.check_namespaces().map(|()| tree)
    }

    pub fn root(&self) -> Result<Element<'_>, ListError> {
        let root = self.0.document_element().and_then(|id| Element::at(&self.0, id));
        root.ok_or_else(|| unreadable("its XML has no element"))
    }

    /// For checks of the whole file's form. Content must never be found in this way.
    pub fn all_elements(&self) -> impl Iterator<Item = Element<'_>> {
        self.0.descendants(self.0.root()).into_iter().filter_map(|id| Element::at(&self.0, id))
    }

    /// Exclusive canonical XML of `top`, or of the whole document, less the element `without`.
    pub fn canonical(
        &self,
        top: Option<Element>,
        without: Option<Element>,
        inclusive_prefixes: &[&str],
    ) -> Result<Vec<u8>, ListError> {
        let subtree = |id| NodeSet::tree_without_comments(id, &self.0);
        let mut nodes = subtree(top.map_or(self.0.root(), |top| top.id));
        if let Some(without) = without {
            nodes = nodes.subtract(&subtree(without.id));
        }
        let mut output = Bounded(Some(Vec::new()));
        bergshamra_c14n::exclusive::canonicalize_to(
            &self.0,
            false,
            Some(&nodes),
            inclusive_prefixes,
            &mut output,
        )
        .map_err(unreadable)?;
        output.0.ok_or_else(|| unreadable("its canonical form is more than twice the size limit"))
    }

    /// The canonical form repeats a namespace at each use.
    fn check_namespaces(&self) -> Result<(), ListError> {
        let declared = self.all_elements().flat_map(|each| &each.inner.namespace_declarations);
        match declared.into_iter().find(|(_, uri)| uri.len() > MAX_NAMESPACE_BYTES) {
            Some((_, uri)) => Err(unreadable(format!(
                "the namespace {} is too long: the limit is {MAX_NAMESPACE_BYTES} bytes",
                quoted(uri)
            ))),
            None => Ok(()),
        }
    }
}

impl<'t> Element<'t> {
    pub fn is(self, (namespace, local): Name) -> bool {
        self.local_name() == local && self.namespace() == namespace
    }

    pub fn local_name(self) -> &'t str {
        &self.inner.name.local_name
    }

    pub fn namespace(self) -> &'t str {
        self.inner.name.namespace_uri.as_deref().unwrap_or_default()
    }

    pub fn children(self) -> impl Iterator<Item = Element<'t>> {
        self.document.children_iter(self.id).filter_map(|id| Self::at(self.document, id))
    }

    pub fn each(self, name: Name) -> impl Iterator<Item = Element<'t>> {
        self.children().filter(move |child| child.is(name))
    }

    /// With two, a verifier and a reader could each take another.
    pub fn optional(self, name: Name) -> Result<Option<Element<'t>>, ListError> {
        let mut found = self.each(name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(ListError::Ambiguous(format!("{} has {} twice", self.local_name(), name.1))),
        }
    }

    pub fn one(self, name: Name) -> Result<Element<'t>, ListError> {
        let missing = || ListError::Content(format!("{} has no {}", self.local_name(), name.1));
        self.optional(name)?.ok_or_else(missing)
    }

    /// The `item`s of the child `list`, if there is one.
    pub fn items(
        self,
        list: Name,
        item: Name,
    ) -> Result<impl Iterator<Item = Element<'t>>, ListError> {
        Ok(self.optional(list)?.into_iter().flat_map(move |list| list.each(item)))
    }

    /// All of its text, since a comment can split that without changing a digest.
    pub fn text(self) -> String {
        let pieces = self.document.children_iter(self.id).filter_map(|id| {
            match self.document.node_kind(id)? {
                NodeKind::Text(text) | NodeKind::CData(text) => Some(text.as_ref()),
                _ => None,
            }
        });
        pieces.collect::<String>().trim().to_owned()
    }

    /// One that is in no namespace.
    pub fn attribute(self, name: &str) -> Option<&'t str> {
        let mut attributes = self.inner.attributes.iter();
        attributes.find(|each| each.name.matches(None, name)).map(|each| each.value.as_ref())
    }

    pub fn language(self) -> Option<&'t str> {
        self.inner.get_attribute_ns(XML_NAMESPACE, "lang")
    }

    /// The values of whatever some software takes for an identifier.
    pub fn identifiers(self) -> impl Iterator<Item = &'t str> {
        let attributes = self.inner.attributes.iter();
        let named = attributes.filter(|each| each.name.local_name.eq_ignore_ascii_case("id"));
        named.map(|each| each.value.as_ref())
    }

    pub fn is_within(self, other: Element) -> bool {
        let mut line = std::iter::successors(Some(self.id), |&id| self.document.parent(id));
        line.any(|id| id == other.id)
    }

    fn at(document: &'t Document<'t>, id: NodeId) -> Option<Self> {
        document.element(id).map(|inner| Self { document, id, inner })
    }
}

/// `None` once it has overflowed.
struct Bounded(Option<Vec<u8>>);

impl bergshamra_c14n::C14nSink for Bounded {
    fn write(&mut self, bytes: &[u8]) {
        self.0.take_if(|kept| kept.len() + bytes.len() > 2 * MAX_BYTES);
        if let Some(kept) = &mut self.0 {
            kept.extend_from_slice(bytes);
        }
    }
}

pub(super) const TSL: &str = "http://uri.etsi.org/02231/v2#";
const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";
const MAX_DEPTH: u32 = 32;
const MAX_MARKS: usize = 1_000_000;
const MAX_NAMESPACE_BYTES: usize = 256;
