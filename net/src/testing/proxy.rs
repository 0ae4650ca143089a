//! A proxy on loopback that can lose answers, also inside TLS.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::Proxy;

/// It takes every host for this machine.
pub struct MockProxy {
    pub url: String,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    heads: Mutex<Vec<String>>,
    refusal: Mutex<Option<u16>>,
    to_lose: AtomicUsize,
}

impl MockProxy {
    pub fn start() -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let listener = TcpListener::from_std(listener).unwrap();
        let state = Arc::<State>::default();
        let shared = Arc::clone(&state);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(Arc::clone(&shared).serve(client));
            }
        });
        Self { url, state }
    }

    pub fn setting(&self) -> Proxy {
        Proxy::new(&self.url).unwrap()
    }

    /// The next `count` requests in tunnels arrive, and their connections are cut in place of an answer.
    pub fn lose_answers(&self, count: usize) {
        self.state.to_lose.store(count, Ordering::SeqCst);
    }

    pub fn refuse_with(&self, status: Option<u16>) {
        *self.state.refusal.lock().unwrap() = status;
    }

    /// The head of each connection's first request.
    pub fn heads(&self) -> Vec<String> {
        self.state.heads.lock().unwrap().clone()
    }
}

impl State {
    async fn serve(self: Arc<Self>, mut client: TcpStream) -> io::Result<()> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head.push(client.read_u8().await?.into());
        }
        self.heads.lock().unwrap().push(head.clone());
        let refusal = *self.refusal.lock().unwrap();
        if let Some(status) = refusal {
            let answer = format!("HTTP/1.1 {status} No\r\nContent-Length: 0\r\n\r\n");
            return client.write_all(answer.as_bytes()).await;
        }
        let target = head.split(' ').nth(1).unwrap().trim_start_matches("http://");
        let port = target.split(['/', ':']).nth(1).unwrap();
        let mut server = TcpStream::connect(format!("127.0.0.1:{port}")).await?;
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        if head.starts_with("CONNECT") {
            client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
            return self.tunnel(client, server).await;
        }
        server.write_all(head.as_bytes()).await?;
        tokio::io::copy_bidirectional(&mut client, &mut server).await.map(drop)
    }

    /// Once the client has sent something encrypted, all that a host without session tickets sends is answers.
    async fn tunnel(&self, mut client: TcpStream, mut server: TcpStream) -> io::Result<()> {
        let has_asked = AtomicBool::new(false);
        let (mut from_client, mut to_client) = client.split();
        let (mut from_server, mut to_server) = server.split();
        let asking = async {
            loop {
                let record = read_record(&mut from_client).await?;
                has_asked.fetch_or(record.first() == Some(&APPLICATION_DATA), Ordering::SeqCst);
                to_server.write_all(&record).await?;
            }
        };
        let answering = async {
            loop {
                let record = read_record(&mut from_server).await?;
                let one_less = |count: usize| count.checked_sub(1);
                if has_asked.load(Ordering::SeqCst)
                    && self
                        .to_lose
                        .fetch_update(Ordering::SeqCst, Ordering::SeqCst, one_less)
                        .is_ok()
                {
                    return Ok(());
                }
                to_client.write_all(&record).await?;
            }
        };
        tokio::select! { end = asking => end, end = answering => end }
    }
}

async fn read_record(stream: &mut (impl AsyncReadExt + Unpin)) -> io::Result<Vec<u8>> {
    let mut head = [0; 5];
    stream.read_exact(&mut head).await?;
    let mut body = vec![0; u16::from_be_bytes([head[3], head[4]]).into()];
    stream.read_exact(&mut body).await?;
    Ok([&head, body.as_slice()].concat())
}

const APPLICATION_DATA: u8 = 23;
