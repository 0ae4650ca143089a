//! A site that asks its visitors to prove that they are over 18, by either annex of ISO/IEC TS 18013-7.
//!
//! With `mdoc-server demo` running: `cargo run --example site -- mdoc-demo [PORT]`

mod keys;
mod pages;
mod visits;

use std::path::PathBuf;
use std::sync::Mutex;

use actix_web::{App, HttpServer, web};
use mdoc_client::presentation::Sessions;
use mdoc_client::{Certificate, Reader, TrustStore};

#[actix_web::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let demo = PathBuf::from(arguments.next().unwrap_or("mdoc-demo".into()));
    let socket = std::net::TcpListener::bind((
        "127.0.0.1",
        arguments.next().map_or(Ok(0), |port| port.parse())?,
    ))?;

    let facts: serde_json::Value = serde_json::from_slice(
        &std::fs::read(demo.join("demo.json")).map_err(|_| "start `mdoc-server demo` first")?,
    )?;
    let list = format!(
        "{}/vical",
        facts
            .get("repository_url")
            .and_then(|url| url.as_str())
            .ok_or("demo.json names no repository")?
    );
    let list_roots =
        TrustStore::new(Certificate::read_all(&std::fs::read(demo.join("vical-root.pem"))?)?);
    // Loopback is allowed for the demo's sake. Leave that out in a real site.
    let reader =
        Reader::builder(TrustStore::default()).vical(&list, list_roots).allow_loopback().build()?;

    let (identity, tls) = keys::make_throwaway(&demo.join("site-ca.pem"))?;
    let url = format!("https://{}:{}", visits::DOMAIN, socket.local_addr()?.port());
    println!(
        "Open {url}\nIts certificates are throwaways, under {}.",
        demo.join("site-ca.pem").display()
    );
    // A visit outlasts its link, so that its browser can still be told what became of it.
    let sessions = Mutex::new(Sessions::new(1000, jiff::SignedDuration::from_hours(1)));
    let site = web::Data::new(visits::Site { url, demo, reader, identity, sessions });
    let server = HttpServer::new(move || {
        App::new()
            .app_data(site.clone())
            .app_data(web::PayloadConfig::new(8 << 20))
            .configure(visits::routes)
    });
    Ok(server.listen_rustls_0_23(socket, tls)?.run().await?)
}
