//! The fields of a form, or of a query.

use std::collections::BTreeMap;

use actix_web::web::Bytes;
use mdoc_authority::Refusal;
use mdoc_crypto::hash::sha256_hex;
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Form {
    fields: BTreeMap<String, Vec<String>>,
    /// Those that are not empty.
    #[serde(skip)]
    pub files: BTreeMap<String, Bytes>,
}

impl Form {
    pub fn parse(encoded: &[u8]) -> Self {
        let mut form = Self::default();
        url::form_urlencoded::parse(encoded).for_each(|(name, value)| form.add(&name, &value));
        form
    }

    pub async fn parse_multipart(whole: Bytes, boundary: String) -> Result<Self, Refusal> {
        let stream = futures_util::stream::iter([Ok::<_, multer::Error>(whole)]);
        let mut parts = multer::Multipart::new(stream, boundary);
        let mut form = Self::default();
        for _ in 0..=MAX_FIELDS {
            let Some(part) = parts.next_field().await.map_err(unreadable)? else { return Ok(form) };
            form.add_part(part).await?;
        }
        Err(Refusal::Malformed(format!("the form has more than {MAX_FIELDS} fields")))
    }

    pub async fn add_part(&mut self, part: multer::Field<'_>) -> Result<(), Refusal> {
        let name = part.name().unwrap_or_default().to_owned();
        let is_file = part.file_name().is_some();
        let content = part.bytes().await.map_err(unreadable)?;
        match is_file {
            true => self.files.extend((!content.is_empty()).then_some((name, content))),
            false => self.add(&name, &String::from_utf8_lossy(&content)),
        }
        Ok(())
    }

    pub fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// Without the spaces around it; `None` if nothing else is there.
    pub fn filled(&self, name: &str) -> Option<&str> {
        Some(self.get(name).trim()).filter(|value| !value.is_empty())
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.fields.get(name).into_iter().flatten().map(String::as_str)
    }

    pub fn add(&mut self, name: &str, value: &str) {
        self.fields.entry(name.into()).or_default().push(value.into());
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.fields.insert(name.into(), vec![value.into()]);
    }

    /// It is the same only if all that was sent is.
    pub fn digest(&self, address: &str) -> String {
        let files: Vec<_> =
            self.files.iter().map(|(name, file)| (name, sha256_hex(file))).collect();
        short_digest(&serde_json::json!([address, self.fields, files]))
    }
}

pub fn short_digest(value: &serde_json::Value) -> String {
    sha256_hex(value.to_string().as_bytes()).chars().take(32).collect()
}

/// A path with a query, from which empty values are left out.
pub fn address(path: &str, query: &[(&str, &str)]) -> String {
    let given = query.iter().filter(|(_, value)| !value.is_empty());
    match url::form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish() {
        query if query.is_empty() => path.into(),
        query => format!("{path}{}{query}", if path.contains('?') { '&' } else { '?' }),
    }
}

pub fn unreadable(error: multer::Error) -> Refusal {
    Refusal::Malformed(format!("the form cannot be read: {error}"))
}

const MAX_FIELDS: usize = 10_000;
