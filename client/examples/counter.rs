//! A car-hire counter: `cargo run --example counter -- ROOT.pem mdoc:… [ADDRESS]`
//!
//! It asks the issuer, or with an address the wallet itself, over a socket that stands in for BLE.

use std::error::Error;
use std::io::{Read, Write};
use std::net::TcpStream;

use mdoc_client::presentation::{Handover, ReaderSession};
use mdoc_client::{
    Certificate, Checks, DocRequest, Driving, Engagement, MDL_DOCTYPE, MDL_NAMESPACE, Proxy,
    Reader, TrustStore, VerifiedDocument, block_on,
};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [root, code, address @ ..] = arguments.as_slice() else {
        return Err("usage: counter ROOT CODE [ADDRESS]".into());
    };
    let trust = TrustStore::new(Certificate::read_all(&std::fs::read(root)?)?);
    // Loopback is allowed for the demo's sake. Leave that out at a real counter.
    let builder = Reader::builder(trust).allow_loopback();
    let reader = builder.name("Car hire").proxy(Proxy::from_environment()).build()?;
    let ids = ["family_name", "given_name", "portrait", "driving_privileges", "expiry_date"];
    let wanted = [ids
        .into_iter()
        .fold(DocRequest::new(MDL_DOCTYPE), |all, id| all.element(MDL_NAMESPACE, id))];

    let documents = block_on(async {
        match address.first() {
            Some(address) => ask_wallet(&reader, code, address, &wanted).await,
            None => Ok(reader.retrieve(&Engagement::from_text(code)?, &wanted).await?.documents),
        }
    })??;
    let licence = documents.first().ok_or("no licence was shared")?;
    let [given, family] = [licence.given_name(), licence.family_name()].map(|it| it.unwrap_or("?"));
    println!(
        "{given} {family}, with a portrait of {} bytes",
        licence.portrait().unwrap_or_default().len()
    );
    match licence.may_drive("B", reader.today()) {
        Driving::Allowed { restrictions } => {
            let codes: Vec<&str> = restrictions.iter().map(|each| each.code.as_str()).collect();
            println!("may drive a car; restrictions: {codes:?}");
        }
        Driving::NotAllowed => println!("may not drive a car"),
        _ => println!("has not shown what they may drive"),
    }
    Ok(())
}

async fn ask_wallet(
    reader: &Reader,
    code: &str,
    address: &str,
    wanted: &[DocRequest],
) -> Result<Vec<VerifiedDocument>, Box<dyn Error>> {
    let mut session = ReaderSession::start(&Engagement::bytes_in(code)?, &Handover::Qr)?;
    let mut link = TcpStream::connect(address)?;
    send(&mut link, &session.request(wanted, None)?)?;
    let answer = receive(&mut link)?;
    let verifying =
        reader.verify_with(Checks::ONLINE, |trust| Ok(session.receive(&answer, trust)?));
    let documents = verifying.await;
    send(&mut link, &session.end(None))?;
    Ok(documents?)
}

/// BLE has its own way to part messages. Here each follows its length.
fn send(link: &mut TcpStream, message: &[u8]) -> std::io::Result<()> {
    link.write_all(&(message.len() as u32).to_be_bytes())?;
    link.write_all(message)
}

fn receive(link: &mut TcpStream) -> std::io::Result<Vec<u8>> {
    let mut length = [0; 4];
    link.read_exact(&mut length)?;
    let mut message = Vec::new();
    link.take(u32::from_be_bytes(length).min(1 << 20).into()).read_to_end(&mut message)?;
    Ok(message)
}
