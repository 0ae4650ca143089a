//! `mdoc-server demo`: a whole throwaway authority in one folder.

mod folder;
mod holders;
mod life;
mod offline;
mod run;
mod tour;

pub use self::run::Demo;
