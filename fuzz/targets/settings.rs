//! What operators write or carry: the configuration, a trust file, a renewal's two files, and the URLs of a
//! database and a proxy.
#![no_main]

use std::path::Path;

use mdoc_authority::config::Config;
use mdoc_kit::renewal::{Answer, Request};
use mdoc_net::Proxy;
use mdoc_service::database::postgres::Server;
use mdoc_vical::TrustFile;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let text = String::from_utf8_lossy(data);
    let _ = Config::parse(&text, Path::new("demo"), []);
    let _ = Server::new(&text);
    let (url, exceptions) = text.split_once('\n').unwrap_or((&text, ""));
    let _ = Proxy::new(url)
        .map(|proxy| proxy.except(exceptions).applies_to(&"https://a.example".parse().unwrap()));

    let file = Path::new("demo/settings");
    std::fs::write(file, data).unwrap();
    let _ = (TrustFile::read(file), Answer::read(file));
    if let Ok(request) = Request::read(file) {
        std::fs::write(file, request.to_text()).unwrap();
        assert_eq!(Request::read(file).unwrap().sha256(), request.sha256());
    }
});
