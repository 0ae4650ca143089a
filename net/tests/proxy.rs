//! Through a proxy on loopback.
#![cfg(test)]

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use mdoc_core::ErrorCode;
use mdoc_crypto::testing::Party;
use mdoc_crypto::x509::Profile;
use mdoc_net::testing::{MockProxy, MockServer, loopback};
use mdoc_net::{Fetched, NetError, Network, Proxy, Resolver};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// As in a network where only the proxy can look up public names.
struct NoNames;

impl Resolver for NoNames {
    fn resolve<'a>(
        &'a self,
        _: &'a str,
    ) -> Pin<Box<dyn Future<Output = std::io::Result<Vec<IpAddr>>> + Send + 'a>> {
        Box::pin(async { Err(std::io::ErrorKind::NotFound.into()) })
    }
}

async fn fetch(network: &Network, url: &str) -> Result<Vec<u8>, NetError> {
    match network.fetch(url, None, 100).await? {
        Fetched::Content(content, _) => Ok(content),
        Fetched::Unchanged => panic!("nothing was held"),
    }
}

#[tokio::test]
async fn a_name_that_only_the_proxy_knows_is_reached_and_a_private_address_is_not() {
    let proxy = MockProxy::start();
    let host = MockServer::plain().await;
    host.serve("list");
    let mut network = Network::default().through(&proxy.setting());
    network.guard.resolve_with(Arc::new(NoNames));
    let url = host.url.replace("localhost", "ann:secret@lists.test") + "/a?b#c";
    assert_eq!(fetch(&network, &url).await.unwrap(), b"list");
    let first_line = format!("GET {}/a?b HTTP/1.1", host.url.replace("localhost", "lists.test"));
    assert!(proxy.heads()[0].starts_with(&first_line));

    for private in [host.url.clone(), host.url.replace("localhost", "127.0.0.1")] {
        assert_eq!(fetch(&network, &private).await.unwrap_err().code(), ErrorCode::AddressRefused);
    }
    assert_eq!(proxy.heads().len(), 1);
}

#[tokio::test]
async fn a_tunnel_carries_the_password_to_the_proxy_alone_and_the_certificate_is_still_judged() {
    let proxy = MockProxy::start();
    let host = MockServer::tls(&Party::root("Unknown").issue(Profile::TlsServer)).await;
    let setting = Proxy::new(&proxy.url.replace("://", "://ann@")).unwrap().password("secret");
    let refusal = fetch(&loopback().through(&setting), &host.url).await.unwrap_err();
    assert_eq!((refusal.code(), host.requests().len()), (ErrorCode::Tls, 0));
    let head = &proxy.heads()[0];
    assert!(head.starts_with(&format!("CONNECT {} ", host.url.trim_start_matches("https://"))));
    assert!(head.contains("Proxy-Authorization: Basic YW5uOnNlY3JldA==\r\n"), "{head}");
}

#[tokio::test]
async fn a_proxys_refusal_is_told_from_its_failure_and_names_it() {
    let proxy = MockProxy::start();
    let network = loopback().through(&proxy.setting());
    let cases = [
        (407, "https", ErrorCode::ProxyRefused),
        (407, "http", ErrorCode::ProxyRefused),
        (401, "http", ErrorCode::ProxyRefused),
        (403, "https", ErrorCode::ProxyRefused),
        (503, "https", ErrorCode::Network),
    ];
    for (status, scheme, code) in cases {
        proxy.refuse_with(Some(status));
        let error = fetch(&network, &format!("{scheme}://localhost:1/")).await.unwrap_err();
        assert!(error.code() == code && error.to_string().contains("the proxy 127."), "{error}");
    }
}

#[tokio::test]
async fn a_proxys_answer_with_an_endless_head_is_refused() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let _ = client.read_u8().await;
            let head = format!("HTTP/1.1 200 OK\r\nPadding: {}", "x".repeat(128 << 10));
            let _ = client.write_all(head.as_bytes()).await;
            let _ = tokio::io::copy(&mut client, &mut tokio::io::sink()).await;
        }
    });
    let network = loopback().through(&Proxy::new(&format!("http://{address}")).unwrap());
    let refusal = fetch(&network, &format!("https://{address}/")).await.unwrap_err().to_string();
    assert!(refusal.contains("at the proxy") && refusal.contains("too large"), "{refusal}");
}
