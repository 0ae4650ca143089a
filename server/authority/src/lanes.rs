//! The kinds of work that wait on the database, and the threads that each may have. A thread holds one
//! connection at most. Looking up tokens and keys, spending, and recording copies have queues in the store.

use std::thread::available_parallelism;

use mdoc_service::lanes::Lane;

use crate::config::Config;

#[derive(Clone)]
pub struct Lanes {
    /// What ends or suspends something. Nothing else runs here, so it works whatever else is overloaded.
    pub revocation: Lane,
    /// The rest of the admin API, and the console.
    pub operators: Lane,
    /// Finding the console's sessions, so that staff can end something while the operators' lane is full.
    pub sessions: Lane,
    /// Tokens that operators mint.
    pub minting: Lane,
    /// Signing credentials, which takes the database only to reserve status entries.
    pub issuance: Lane,
    /// Calls from wallets.
    pub wallets: Lane,
    /// The steps of a retrieval that are not in a batch, such as asking for consent.
    pub retrieval: Lane,
    /// Decrypting the tokens that devices mint. It needs no database, but any stranger can order the work.
    pub device_tokens: Lane,
    /// What anyone may ask for.
    pub public: Lane,
    pub jobs: Lane,
    /// Jobs that walk through a whole table, and must not keep the others from their turns.
    pub long_jobs: Lane,
}

impl Lanes {
    pub(crate) fn new(config: &Config) -> Self {
        let connections = config.database.connections as usize;
        let lane = |threads: usize| Lane::new(threads, config.database.queue as usize);
        Self {
            revocation: lane(2),
            operators: lane(connections),
            sessions: lane(2),
            minting: lane(connections),
            issuance: lane(ISSUING_THREADS),
            wallets: lane(connections),
            retrieval: lane(connections),
            device_tokens: lane(4 * available_parallelism().map_or(1, usize::from)),
            public: lane(1),
            jobs: lane(4),
            long_jobs: lane(2),
        }
    }
}

/// More than the cores, since they may wait for an HSM.
const ISSUING_THREADS: usize = 8;
