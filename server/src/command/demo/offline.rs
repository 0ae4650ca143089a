//! The demo's credentials for offline use: one of each form, verified and saved.

use std::sync::Arc;

use mdoc_authority::access::Principal;
use mdoc_authority::issuance::{CodeOrder, Issuance, JwtModel, JwtOrder, MdocOrder};
use mdoc_authority::keys::CodeKeys;
use mdoc_authority::{DocumentRef, Refusal};
use mdoc_client::{Checks, MDL_DOCTYPE, Reader, Signed, TrustStore, TrustedKeys, VerifiedDocument};
use mdoc_crypto::{Curve, PrivateKey, Signer};
use mdoc_kit::{Failure, files};
use serde_json::json;

use super::folder::DemoFolder;

pub async fn issue(
    issuance: &Arc<Issuance>,
    code_keys: &CodeKeys,
    folder: &DemoFolder,
    (holder, roots): (&str, TrustStore),
) -> Result<(String, Vec<VerifiedDocument>), Failure> {
    let jwks = code_keys.jwks().to_string();
    let mut keys = TrustedKeys::default();
    keys.add(jwks.as_bytes()).map_err(Failure::internal)?;
    files::write(&folder.file("issued/jwks.json"), jwks)?;
    let reader = Reader::builder(roots)
        .claim169_keys(keys)
        .allow_loopback()
        .build()
        .map_err(Failure::internal)?;

    let mut text =
        "\nSigned copies\n\nThese were issued and verified. A verifier needs no call to the authority to read them:\n\n".to_owned();
    let mut documents = Vec::new();
    let (credentials, picture) = one_of_each(issuance, holder).await.map_err(Failure::internal)?;
    files::write_secret(&folder.file("issued/card.png"), picture)?;
    for (name, about, content) in credentials {
        for signed in
            Signed::read(&content).map_err(|error| Failure::refused(error.code(), error))?
        {
            documents.push(
                reader
                    .verify(&signed, Checks::ONLINE)
                    .await
                    .map_err(|error| Failure::refused(error.code(), error))?,
            );
        }
        files::write_secret(&folder.file("issued").join(name), content)?;
        text += &format!("  {about:42}{}\n", folder.shown.join("issued").join(name).display());
    }
    Ok((text, documents))
}

/// A file's name, what it is, and its content.
type Credential = (&'static str, &'static str, Vec<u8>);

async fn one_of_each(
    issuance: &Arc<Issuance>,
    holder: &str,
) -> Result<([Credential; 4], Vec<u8>), Refusal> {
    let demo = Principal::demo();
    let licence = DocumentRef::new(holder, MDL_DOCTYPE);
    let order = MdocOrder {
        device_key: Some(json!(PrivateKey::generate(Curve::P256)?.public_key().to_jwk())),
        ..MdocOrder::default()
    };
    let mdoc = issuance.issue_mdocs(&demo, &licence, order).await?.copies.pop();
    let jwt = async |model| {
        let order = JwtOrder { model, ..JwtOrder::default() };
        issuance.issue_jwt(&demo, &licence, order).await.map(|issued| issued.jwt.into())
    };
    let order = CodeOrder { png: true, ..CodeOrder::default() };
    let code = issuance.issue_code(&demo, &licence, order).await?;
    let credentials = [
        ("licence.mdoc", "A signed mdoc", mdoc.unwrap_or_default()),
        ("data-model.jwt", "An ISO/IEC TS 23220-2 JWT, plain", jwt(JwtModel::Data).await?),
        (
            "conversion.jwt",
            "An ISO/IEC TS 23220-2 JWT, converted",
            jwt(JwtModel::Conversion).await?,
        ),
        ("card.txt", "A Claim 169 code, drawn in card.png", code.qr.into()),
    ];
    Ok((credentials, code.png.unwrap_or_default()))
}
