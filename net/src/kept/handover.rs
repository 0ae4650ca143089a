//! A command ends before a slow host answers, so it hands such fetches to a process of their own.
//!
//! That process only downloads. The next command that needs the file judges what it left.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use ipnet::IpNet;
use jiff::Timestamp;
use mdoc_crypto::x509::Certificate;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::fetch::PATIENCE;
use super::folder::{Arrival, Outcome, Place};
use crate::proxy::Rules;
use crate::{Fetched, Network, Proxy, Validators, block_on};

/// Runs a command's work, and then hands over the fetches that it left unfinished.
///
/// In the process that they are handed to, it finishes them instead, and gives `None`.
pub fn around<T>(work: impl FnOnce() -> T) -> Option<T> {
    if std::env::var_os(MARK).is_some() {
        let orders = serde_json::from_reader(std::io::stdin().lock()).unwrap_or_default();
        let _ = block_on(finish_all(orders));
        return None;
    }
    *UNFINISHED.lock() = Some(Vec::new());
    let outcome = work();
    let mut orders = UNFINISHED.lock().take().unwrap_or_default();
    orders.retain(|order| order.turn().is_some());
    if !orders.is_empty() {
        // At worst the next command starts the fetch again.
        let _ = hand_over(&orders);
    }
    Some(outcome)
}

pub(super) fn note(
    url: &str,
    validators: Validators,
    max_bytes: usize,
    place: &Place,
    network: &Network,
    asked_at: Timestamp,
) {
    if let Some((orders, file)) = UNFINISHED.lock().as_mut().zip(place.file()) {
        orders.push(Order {
            url: url.to_owned(),
            validators,
            max_bytes,
            file: file.into(),
            proxy: network.proxy.0.clone(),
            allowed: network.guard.allowed().iter().map(IpNet::to_string).collect(),
            web_roots: network.web_roots.clone(),
            asked_at,
        });
    }
}

#[derive(Serialize, Deserialize)]
struct Order {
    url: String,
    validators: Validators,
    max_bytes: usize,
    file: PathBuf,
    proxy: Rules,
    allowed: Vec<String>,
    web_roots: Vec<Certificate>,
    asked_at: Timestamp,
}

impl Order {
    /// `None` while an earlier process is still waiting for the same host.
    fn turn(&self) -> Option<File> {
        let lock = File::create(self.file.with_extension("lock")).ok()?;
        lock.try_lock().ok().map(|()| lock)
    }

    async fn finish(self) {
        let Some(_turn) = self.turn() else { return };
        let mut network = Network::default().through(&Proxy(self.proxy));
        network.web_roots = self.web_roots;
        self.allowed.iter().filter_map(|it| it.parse().ok()).for_each(|allowed| {
            network.guard.allow_network(allowed);
        });
        let since = Instant::now();
        let answer = network.fetch(&self.url, Some(&self.validators), self.max_bytes).await;
        let (outcome, content) = match answer {
            Ok(Fetched::Content(content, validators)) => (Outcome::Content(validators), content),
            Ok(Fetched::Unchanged) => (Outcome::Unchanged(self.validators), Vec::new()),
            Err(cause) => (Outcome::Failed(cause.to_string()), Vec::new()),
        };
        let is_slow = since.elapsed() > PATIENCE;
        // A cache that was deleted meanwhile stays deleted.
        if self.file.with_extension("lock").exists() {
            let arrival = Arrival { asked_at: self.asked_at, is_slow, outcome };
            let _ = Place::new(self.file, None).leave_arrival(&arrival, &content);
        }
    }
}

async fn finish_all(orders: Vec<Order>) {
    orders.into_iter().map(Order::finish).collect::<JoinSet<()>>().join_all().await;
}

/// It gets none of our output, so that whoever reads that to its end does not wait for it.
fn hand_over(orders: &[Order]) -> std::io::Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.env(MARK, "1").stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    let input = command.spawn()?.stdin;
    input.map_or(Ok(()), |mut input| input.write_all(&serde_json::to_vec(orders)?))
}

/// `None` in a program that hands nothing over.
static UNFINISHED: Mutex<Option<Vec<Order>>> = Mutex::new(None);
const MARK: &str = "MDOC_FINISH_FETCHES";
