//! Enrols, shows a code, and answers one reader: `cargo run --example wallet -- ROOT.pem ISSUER_URL < code`

use std::sync::Arc;
use std::time::Duration;

use mdoc_client::engagement::Transport;
use mdoc_client::holder::{Approval, Consents, Holder, Release, TokenOrder};
use mdoc_client::{Certificate, Curve, MDL_DOCTYPE, MDL_NAMESPACE, PrivateKey, Signer, TrustStore};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    mdoc_client::block_on(run())?
}

async fn run() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (root, issuer) = arguments.next().zip(arguments.next()).ok_or("give a root and a URL")?;
    // The bare code: `jq -r .code` takes it out of the admin API's answer.
    let code = std::io::read_to_string(std::io::stdin())?;

    // A real app implements `Signer` over its secure element, and leaves loopback out.
    let key = Arc::new(PrivateKey::generate(Curve::P256)?);
    let trust = TrustStore::new(Certificate::read_all(&std::fs::read(root)?)?);
    let holder = Holder::builder(trust, key)
        .allow_loopback()
        .enroll(&issuer, code.trim(), Some("Example"))
        .await?;

    let release = Release::of([(MDL_DOCTYPE, MDL_NAMESPACE, "age_over_18")]);
    let offer = holder.mint_token(&TokenOrder::new(release))?;
    let session_key = PrivateKey::generate(Curve::P256)?;
    let nfc = Transport::Nfc { max_command: 65_535, max_response: 65_536 };
    println!("{}", offer.engagement(session_key.public_key(), vec![nfc])?.to_text());

    let consents = holder.consents(&Consents::default(), Duration::from_secs(60)).await?;
    for request in &consents.requests {
        println!("{:?} asks for {:?}", request.reader, request.elements);
        holder.answer(request, &Approval::All).await?;
    }
    Ok(())
}
