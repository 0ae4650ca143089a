//! Waits on loopback for the browser to come back from a sign-in (RFC 8252).

use std::io;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

pub struct Callback {
    listener: TcpListener,
    pub redirect_uri: String,
}

impl Callback {
    pub async fn listen() -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        Ok(Self { redirect_uri: format!("http://{}{PATH}", listener.local_addr()?), listener })
    }

    /// Gives the address that the browser asked for, or `None` if it did not come in time.
    pub async fn wait(&self) -> Option<String> {
        let first = async {
            loop {
                let (stream, _) = self.listener.accept().await.ok()?;
                // A browser also opens connections that it never uses.
                if let Ok(Some(query)) = timeout(REQUEST_TIME, answer(stream)).await {
                    return Some(format!("{}?{query}", self.redirect_uri));
                }
            }
        };
        timeout(SIGN_IN_TIME, first).await.ok()?
    }
}

async fn answer(mut stream: TcpStream) -> Option<String> {
    let mut lines = BufReader::new((&mut stream).take(MAX_HEAD_BYTES)).lines();
    let first = lines.next_line().await.ok()??;
    while !lines.next_line().await.ok()??.is_empty() {}
    let query = first.split(' ').nth(1)?.strip_prefix(PATH)?.strip_prefix('?')?.to_owned();
    let _ = stream.write_all(PAGE).await;
    Some(query)
}

const PATH: &str = "/callback";
const PAGE: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\nYou can close this page, and go back to the terminal.\n";
const MAX_HEAD_BYTES: u64 = 64 << 10;
const REQUEST_TIME: Duration = Duration::from_secs(2);
const SIGN_IN_TIME: Duration = Duration::from_secs(900);
