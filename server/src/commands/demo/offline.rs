//! The demo's credentials for offline use: one of each form, verified and saved.

use std::sync::Arc;

use mdoc_client::{Checks, MDL_DOCTYPE, Reader, Signed, TrustStore, TrustedKeys, VerifiedDocument};
use mdoc_core::encoding::{from_any_base64, from_base64url};
use mdoc_crypto::{Curve, PrivateKey, Signer};
use mdoc_kit::command::Failure;
use mdoc_kit::files;
use serde_json::json;

use super::folder::{DemoFolder, IACA};
use super::holders::holder_id;
use crate::app::App;
use crate::code_keys;
use crate::rules::Refusal;
use crate::rules::issuance::codes::{self, CodeOrder};
use crate::rules::issuance::jwts::{self, JwtOrder, ModelName};
use crate::rules::issuance::mdocs::{self, MdocOrder};

pub async fn issue(
    app: &Arc<App>,
    folder: &DemoFolder,
    holder: &str,
) -> Result<(String, Vec<VerifiedDocument>), Failure> {
    let (jwks, mut keys) = (code_keys::jwks(app).to_string(), TrustedKeys::default());
    keys.add(jwks.as_bytes()).map_err(Failure::internal)?;
    files::write(&folder.file("issued/jwks.json"), jwks)?;
    let roots = TrustStore::new(files::read_certificates(&[folder.file(IACA)])?);
    let reader = Reader::builder(roots)
        .claim169_keys(keys)
        .allow_loopback()
        .build()
        .map_err(Failure::internal)?;

    let (mut text, mut documents) = (
        "\nFor use with no call to the issuer, these were issued and verified:\n\n".to_owned(),
        Vec::new(),
    );
    let (credentials, picture) = one_of_each(app, holder).map_err(Failure::internal)?;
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

fn one_of_each(app: &App, holder: &str) -> Result<([Credential; 4], Vec<u8>), Refusal> {
    let holder = holder_id(holder)?;
    let order = MdocOrder {
        device_key: Some(json!(PrivateKey::generate(Curve::P256)?.public_key().to_jwk())),
        ..MdocOrder::default()
    };
    let mdoc = mdocs::issue(app, (&holder).into(), MDL_DOCTYPE, &order, None)?.issuer_signed;
    let jwt = |model| {
        jwts::issue(app, &holder, MDL_DOCTYPE, &JwtOrder { model, ..JwtOrder::default() })
            .map(|issued| issued.jwt.into())
    };
    let code = codes::issue(app, &holder, MDL_DOCTYPE, &CodeOrder::with_png())?;
    let credentials = [
        (
            "licence.mdoc",
            "A signed mdoc",
            mdoc.as_deref().and_then(from_base64url).unwrap_or_default(),
        ),
        ("data-model.jwt", "An ISO/IEC TS 23220-2 JWT, plain", jwt(ModelName::Data)?),
        ("conversion.jwt", "An ISO/IEC TS 23220-2 JWT, converted", jwt(ModelName::Conversion)?),
        ("card.txt", "A Claim 169 code, drawn in card.png", code.qr.into()),
    ];
    Ok((credentials, code.png.as_deref().and_then(from_any_base64).unwrap_or_default()))
}
