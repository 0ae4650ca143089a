//! `mdoc-pki inspect`.

use std::path::{Path, PathBuf};

use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_crypto::Content;
use mdoc_crypto::x509::{Certificate, Crl, Csr, Profile};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, table};
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_pki::Ca;
use serde_json::{Value as Json, json};

use crate::flags::{summary, with};

/// Show certificates, CRLs or a CSR, without judging them
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Inspect {
    /// A file, or with --dir a serial
    #[arg(value_name = "FILE|SERIAL")]
    what: String,
    /// Look the serial up in this CA's ledger, and show the certificate's PEM too
    #[arg(long, value_name = "CA")]
    dir: Option<PathBuf>,
}

impl Inspect {
    pub fn run(self) -> Result<Report, Failure> {
        let path = Path::new(&self.what);
        let (objects, pem) = match (&self.dir, self.what.parse()) {
            (Some(folder), Ok(serial)) if !path.exists() => {
                let ca = Ca::open(folder)?;
                let issued = ca.find(&serial).ok_or_else(|| {
                    Failure::refused(
                        ErrorCode::NotFound,
                        format!("the ledger has no serial {serial}"),
                    )
                })?;
                let more = json!({"profile": issued.profile, "revocation": ca.revocation(issued)});
                (
                    vec![with(certificate(&issued.certificate), more)],
                    issued.is_signed.then(|| issued.certificate.to_pem()),
                )
            }
            _ => (objects_in(path)?, None),
        };
        let text: Vec<String> = objects.iter().map(as_text).chain(pem.clone()).collect();
        let with_pem =
            |object| with(object, pem.as_ref().map_or(Json::Null, |pem| json!({"pem": pem})));
        Ok(Report::new(text.join("\n"), objects.into_iter().map(with_pem).collect()))
    }
}

fn objects_in(path: &Path) -> Result<Vec<Json>, FileError> {
    let file = files::read(path)?;
    let content = Content::of(&file).in_file(path)?;
    if content.contains(&Content::Csr) {
        let request = Csr::read(&file).in_file(path)?;
        let subject = request.subject().to_string();
        let key = request.public_key();
        return Ok(vec![
            json!({"type": "csr", "subject": subject, "key": key.to_string(), "key_id": hex::encode(key.key_id())}),
        ]);
    }
    let (certificates, crls) = crate::lint::read_both(&file).in_file(path)?;
    Ok(certificates.iter().map(certificate).chain(crls.iter().map(crl)).collect())
}

fn certificate(certificate: &Certificate) -> Json {
    let details = json!({
        "issuer": certificate.issuer().to_string(),
        "authority_key_id": certificate.authority_key_id().map(hex::encode),
        "key": certificate.public_key().to_string(),
        "signature": certificate.signature_algorithm(),
        "is_ca": certificate.is_ca(),
        "key_usage": certificate.key_usage(),
        "purposes": certificate.purposes(),
        "dns_names": certificate.dns_names(),
        "issuer_contacts": certificate.issuer_contacts(),
        "crl_urls": certificate.crl_urls(),
        "ocsp_urls": certificate.ocsp_urls(),
    });
    with(
        with(
            json!({"type": "certificate", "profile": Profile::guess(certificate)}),
            summary(certificate),
        ),
        details,
    )
}

fn crl(crl: &Crl) -> Json {
    json!({
        "type": "crl",
        "issuer": crl.issuer().to_string(),
        "authority_key_id": crl.authority_key_id().map(hex::encode),
        "number": crl.number().map(|number| number.to_string()),
        "this_update": crl.this_update(),
        "next_update": crl.next_update(),
        "revoked": crl.revoked().iter().map(|(serial, at)| json!({"serial": serial, "at": at})).collect::<Vec<_>>(),
    })
}

/// One line for each value, and none for what is absent.
fn as_text(object: &Json) -> String {
    let members = object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    table(members.flat_map(|(name, value)| {
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let show = |value: &Json| {
            printable(&value.as_str().map_or_else(|| value.to_string(), Into::into)).into()
        };
        values.iter().map(move |value| [name.replace('_', " "), show(value)])
    }))
}

const EXAMPLES: &str = "\
Examples:
  mdoc-pki inspect signer.pem
  mdoc-pki inspect 4f1c…9a --dir ca";
