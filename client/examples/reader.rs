//! Asks whether the holder is 18: `cargo run --example reader -- ROOT.pem mdoc:… [oidc]`

use mdoc_client::{
    Certificate, DocRequest, Engagement, MDL_DOCTYPE, MDL_NAMESPACE, Method, Reader, TrustStore,
};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    mdoc_client::block_on(run())?
}

async fn run() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (root, code) = arguments.next().zip(arguments.next()).ok_or("give a root and a code")?;
    let by_oidc = arguments.next().is_some_and(|method| method == "oidc");
    let method = if by_oidc { Method::Oidc } else { Method::WebApi };

    let trust = TrustStore::new(Certificate::read_all(&std::fs::read(root)?)?);
    // Loopback is allowed for the demo's sake. Leave that out in a real reader.
    let reader = Reader::builder(trust).allow_loopback().build()?;

    let request = DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18");
    let engagement = Engagement::from_text(&code).map_err(|error| error.to_string())?;
    let retrieval = reader.retrieve_by(method, &engagement, &[request]).await?;
    for document in &retrieval.documents {
        println!("{} says {:?}", document.authority().name, document.is_over(18));
    }
    Ok(())
}
