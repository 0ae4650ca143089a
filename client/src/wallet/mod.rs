//! A whole wallet, over the app's own [`Storage`] and [`KeyStore`]: it enrols or accepts offers, keeps
//! its copies current, shows each once, and writes every disclosure into its history before it sends it.
//!
//! ```no_run
#![doc = include_str!("../../examples/proximity.rs")]
//! ```

mod acceptance;
mod builder;
mod codes;
mod copies;
mod doubts;
mod enrollment;
mod grants;
mod history;
mod keys;
mod orders;
mod proximity;
mod records;
mod renewal;
mod showing;
mod sites;
mod stock;

use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use mdoc_core::Catalog;
use mdoc_kit::{Clock, Storage};
use mdoc_net::Network;

pub use self::acceptance::Acceptance;
pub use self::builder::WalletBuilder;
pub use self::copies::CopyInfo;
pub use self::enrollment::{Invitation, IssuerTrust};
pub use self::grants::AcceptedDocument;
pub use self::history::{Delivery, Entry, Event};
pub use self::keys::{KeyStore, KeyUsage, SoftwareKeys};
pub use self::orders::CopyOrder;
pub use self::proximity::ProximitySession;
pub use self::renewal::Renewal;
pub use self::sites::{SiteNext, SiteVisit};
use crate::holder::{Holder, Visitor};
use crate::openid4vci::Attester;

/// One holder's documents: at most one enrolment, and any number of accepted offers.
///
/// Clones share it. Open one at a time on a storage. Dropping a call's future cancels it, and the next
/// call goes on from whatever that has left.
#[derive(Clone)]
pub struct Wallet(Arc<Parts>);

struct Parts {
    storage: Arc<dyn Storage>,
    keys: Arc<dyn KeyStore>,
    has_guarded_keys: bool,
    network: Network,
    clock: Arc<dyn Clock>,
    catalog: Catalog,
    visitor: Visitor,
    attester: Option<Arc<dyn Attester>>,
    on_warning: Box<dyn Fn(&str) + Send + Sync>,
    holder: Mutex<Option<Arc<Holder>>>,
    /// Held by whatever enrols, or adds or drops copies. That may wait for the network.
    stock_turn: tokio::sync::Mutex<()>,
    /// Held from the choice of a copy until it is marked as shown.
    showing_turn: tokio::sync::Mutex<()>,
    /// Those whose verifiers can still ask again, once for each time that they were shown.
    copies_on_show: Mutex<Vec<String>>,
    /// Held while a record that several tasks change is read and written.
    record_turn: Mutex<()>,
}

impl Wallet {
    fn now(&self) -> Timestamp {
        self.0.clock.now()
    }

    fn warn(&self, warning: impl std::fmt::Display) {
        (self.0.on_warning)(&warning.to_string());
    }
}
