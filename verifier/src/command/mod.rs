//! The subcommands.

mod check;
mod config_file;
mod demo;
mod init;
mod key;
mod openapi;
mod serve;

pub use self::check::Check;
pub use self::demo::Demo;
pub use self::init::Init;
pub use self::key::KeyCommand;
pub use self::openapi::Openapi;
pub use self::serve::Serve;
