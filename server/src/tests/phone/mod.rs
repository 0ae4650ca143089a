//! The library's wallet as a phone's app has it, against a server on loopback.

mod app;
mod cases;
