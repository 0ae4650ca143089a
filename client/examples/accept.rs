//! Accepts an issuer's offer: `accept ROOT OFFER [TRANSACTION-CODE]`.

use std::sync::Arc;

use mdoc_client::openid4vci::{Event, Receiver};
use mdoc_client::{Certificate, Curve, PrivateKey, Reader, Signer, TrustStore};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    mdoc_client::block_on(run())?
}

async fn run() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [root, link, tx_code @ ..] = arguments.as_slice() else {
        return Err("usage: accept ROOT OFFER [TRANSACTION-CODE]".into());
    };
    let trust = TrustStore::new([Certificate::read(&std::fs::read(root)?)?]);
    let token_key = Arc::new(PrivateKey::generate(Curve::P256)?);
    let receiver = Receiver::new(Reader::builder(trust).build()?, token_key);

    let offer = receiver.open(link).await?;
    let mut grant = receiver.redeem(&offer, tx_code.first().map(String::as_str)).await?;
    for document in offer.documents() {
        let device_key: Arc<dyn Signer> = Arc::new(PrivateKey::generate(Curve::P256)?);
        let batch = receiver.fetch(&mut grant, &document.id, &[device_key]).await?;
        // An app stores the copies, their keys and the grant before it says so.
        println!("{} gave {} of {}", offer.issuer(), batch.copies.len(), document.doc_type);
        receiver.notify(&mut grant, &batch, Event::Accepted).await?;
    }
    Ok(())
}
