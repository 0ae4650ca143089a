//! Both sides of each exchange, against each other and against the standard's example.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "tests")]

mod annex_a;
mod annex_b;
mod browser;
mod dcql;
mod known_answers;
mod openid4vp;
mod session;
mod shop;
mod support;
