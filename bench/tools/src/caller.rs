//! A client of one service.

use std::collections::btree_map::{BTreeMap, Entry};

use serde_json::Value as Json;
use tokio_rustls::TlsConnector;
use url::Url;

use crate::Outcome;
use crate::connection::Connection;

/// It keeps one connection to each port, which is on loopback whatever a URL says.
pub struct Caller {
    tls: TlsConnector,
    connections: BTreeMap<u16, Connection>,
}

impl Caller {
    pub fn new(tls: &TlsConnector) -> Self {
        Self { tls: tls.clone(), connections: BTreeMap::new() }
    }

    pub async fn call(
        &mut self,
        method: &str,
        url: &str,
        headers: &str,
        body: &str,
    ) -> Outcome<Json> {
        Ok(serde_json::from_str(self.call_for_text(method, url, headers, body).await?)?)
    }

    pub async fn call_for_text(
        &mut self,
        method: &str,
        url: &str,
        headers: &str,
        body: &str,
    ) -> Outcome<&str> {
        let url: Url = url.parse()?;
        let port = url.port().ok_or("a URL has no port")?;
        let connection = match self.connections.entry(port) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(place) => {
                let tls = (url.scheme() == "https").then_some(&self.tls);
                place.insert(Connection::open(port, tls).await?)
            }
        };
        let line = format!("{method} {}", &url[url::Position::BeforePath..]);
        let answer = connection.exchange(&line, headers, body).await?;
        match answer.status {
            200 | 201 => Ok(answer.body),
            status => Err(format!("{url}: {status}: {}", answer.body).into()),
        }
    }
}

pub fn text<'a>(answer: &'a Json, pointer: &str) -> Outcome<&'a str> {
    let member = answer.pointer(pointer).and_then(Json::as_str);
    Ok(member.ok_or_else(|| format!("an answer lacks {pointer}"))?)
}

pub const JSON: &str = "Content-Type: application/json\r\n";
pub const FORM: &str = "Content-Type: application/x-www-form-urlencoded\r\n";
