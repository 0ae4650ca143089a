//! The two files of a renewal: the request that a server writes, and the answer that its CA gives.
//!
//! Both are JSON and hold nothing secret. Neither is trusted by the side that reads it.

use std::path::Path;

use jiff::Timestamp;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::{Certificate, Crl, Profile};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::files::{self, FileError};

/// What a server asks of its CA.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Request {
    /// The server that it says it is from.
    pub issuer_url: String,
    /// By the server's clock.
    pub made_at: Timestamp,
    /// The key ids of the roots whose CRLs the server publishes.
    pub roots: Vec<String>,
    /// The certificates to sign.
    pub wanted: Vec<Wanted>,
    /// The certificates that the server would go on using, so that the CA can say if it has revoked one.
    pub kept: Vec<Certificate>,
}

/// One certificate to sign.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Wanted {
    /// What it is for.
    pub profile: Profile,
    /// The key id of the root that is to sign it.
    pub root: String,
    /// In PEM. Only its key counts.
    pub csr: String,
    /// The certificate whose name, hosts and purposes it takes.
    pub predecessor: Certificate,
}

/// What the CA has signed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Answer {
    /// Of the request that it answers.
    pub request_sha256: String,
    /// The new certificates.
    pub certificates: Vec<Certificate>,
    /// Every root of the CA, the oldest first.
    pub roots: Vec<PublishedRoot>,
}

/// A root, and what a repository serves of it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PublishedRoot {
    /// The root.
    pub certificate: Certificate,
    /// Its latest CRL.
    pub crl: Option<Crl>,
    /// Its link to its successor, and what its OCSP responder must know.
    pub issued: Vec<Certificate>,
}

impl Request {
    /// Reads one, in whatever encoding a transfer has left it.
    pub fn read(file: &Path) -> Result<Self, FileError> {
        let request: Self = read(file, &REQUEST, &ANSWER)?;
        match request.wanted.len().max(request.kept.len()) > MAX_CERTIFICATES {
            true => Err(FileError::malformed(
                file,
                format!("it names more than {MAX_CERTIFICATES} certificates, which is the limit"),
            )),
            false => Ok(request),
        }
    }

    /// The file's content.
    pub fn to_text(&self) -> String {
        to_text(self, &REQUEST)
    }

    /// For people to compare. It is of the content, so a change of encoding or line ends leaves it alone.
    pub fn sha256(&self) -> String {
        sha256_hex(self.to_text().as_bytes())
    }
}

impl Answer {
    /// Reads one, in whatever encoding a transfer has left it.
    pub fn read(file: &Path) -> Result<Self, FileError> {
        read(file, &ANSWER, &REQUEST)
    }

    /// The file's content.
    pub fn to_text(&self) -> String {
        to_text(self, &ANSWER)
    }
}

struct FileKind {
    /// The member that holds its format's version.
    marker: &'static str,
    description: &'static str,
}

fn read<T: DeserializeOwned>(
    file: &Path,
    kind: &FileKind,
    other: &FileKind,
) -> Result<T, FileError> {
    let expected = kind.description;
    let unfit = |why: &dyn std::fmt::Display| {
        FileError::malformed(file, format!("is not {expected}: {why}"))
    };
    let text = files::read_text(file)?;
    let json = mdoc_core::json::parse(text.as_bytes()).map_err(|error| unfit(&error))?;
    match json.get(kind.marker).and_then(Json::as_u64) {
        Some(FORMAT) => serde_json::from_value(json).map_err(|error| unfit(&error)),
        Some(newer) if newer > FORMAT => Err(FileError::malformed(
            file,
            format!("format {newer} needs a newer release; this one reads {FORMAT}"),
        )),
        _ if json.get(other.marker).is_some() => {
            Err(unfit(&format!("it is {}", other.description)))
        }
        _ => Err(unfit(&format!("it lacks the whole number {}", kind.marker))),
    }
}

fn to_text(content: &impl Serialize, kind: &FileKind) -> String {
    let mut file = json!({kind.marker: FORMAT});
    if let (Some(members), Json::Object(content)) = (file.as_object_mut(), json!(content)) {
        members.extend(content);
    }
    format!("{file:#}\n")
}

const REQUEST: FileKind = FileKind {
    marker: "mdoc_renewal_request",
    description: "a request from `mdoc-server renewal request`",
};
const ANSWER: FileKind =
    FileKind { marker: "mdoc_renewal_answer", description: "an answer from `mdoc-pki ceremony`" };
/// Those of the certificates that a CA gives its own server.
pub const SERVER_PROFILES: [Profile; 5] = [
    Profile::TlsServer,
    Profile::JwsSigner,
    Profile::DocumentSigner,
    Profile::StatusSigner,
    Profile::OcspSigner,
];
const FORMAT: u64 = 1;
/// More than people would read through at a ceremony.
const MAX_CERTIFICATES: usize = 100;
