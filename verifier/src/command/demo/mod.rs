//! `mdoc-verifier demo`: a throwaway verifier with a shop in front of it, beside `mdoc-server demo`.

mod calls;
mod folder;
mod run;
mod shop;
mod tour;

pub use self::run::Demo;
