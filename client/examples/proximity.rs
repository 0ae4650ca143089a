//! A wallet that shows a copy to a reader nearby, with a socket standing in for BLE:
//! `cargo run --example proximity -- ROOT.pem ISSUER_URL FOLDER < code`

use std::error::Error;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use mdoc_client::engagement::{Ble, Transport};
use mdoc_client::holder::{Approval, new_service_uuid};
use mdoc_client::wallet::{CopyOrder, Invitation, IssuerTrust, SoftwareKeys, Wallet};
use mdoc_client::{Certificate, FolderStorage, MDL_DOCTYPE, block_on};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [root, issuer, folder] = arguments.as_slice() else {
        return Err("usage: proximity ROOT ISSUER_URL FOLDER < code".into());
    };
    // A real app implements `KeyStore` over its secure element, and leaves loopback out.
    let storage = Arc::new(FolderStorage::new(folder));
    let keys = Arc::new(SoftwareKeys::new(storage.clone()));
    let wallet = Wallet::builder(storage, keys).allow_loopback().open()?;
    block_on(async {
        if wallet.holder().is_err() {
            let code = std::io::read_to_string(std::io::stdin())?;
            let trust = IssuerTrust::new(Certificate::read_all(&std::fs::read(root)?)?);
            wallet.enroll(&Invitation::new(issuer, &code), &trust).await?;
        }
        if wallet.copies()?.iter().all(|copy| copy.was_shown) {
            wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(3)).await?.failure.map_or(Ok(()), Err)?;
        }
        show(&wallet).await
    })?
}

/// This needs no network.
async fn show(wallet: &Wallet) -> Result<(), Box<dyn Error>> {
    let radio = TcpListener::bind("127.0.0.1:0")?;
    let mut ble = Ble::default();
    ble.peripheral_uuid = Some(new_service_uuid()?);
    let mut session = wallet.engage(vec![Transport::Ble(ble)])?;
    println!("{} {}", session.code(), radio.local_addr()?);

    let (mut link, _) = radio.accept()?;
    while let Some(request) = session.receive(&receive(&mut link)?).await? {
        // A real app shows this to the holder, and waits for their choice.
        let ids: Vec<&str> = request.elements.iter().map(|element| element.id.as_str()).collect();
        println!("{:?} asks for {}", request.reader.name, ids.join(", "));
        send(&mut link, &session.answer(&Approval::All).await?)?;
    }
    Ok(())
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
