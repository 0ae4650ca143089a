//! What the benchmarks need in Rust. Each command prints one line of JSON.

mod caller;
mod ceiling;
mod connection;
mod load;
mod presentations;
mod relay;
mod verify;
mod wallets;

use clap::Parser;

#[derive(Parser)]
enum Command {
    Load(load::Load),
    Ceiling(ceiling::Ceiling),
    Presentations(presentations::Presentations),
    Relay(relay::Relay),
    Verify(verify::Verify),
    Wallets(wallets::Wallets),
}

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

#[actix_web::main]
async fn main() -> Outcome {
    match Command::parse() {
        Command::Load(command) => command.run().await,
        Command::Ceiling(command) => command.run().await,
        Command::Presentations(command) => command.run().await,
        Command::Relay(command) => command.run(),
        Command::Verify(command) => command.run(),
        Command::Wallets(command) => command.run().await,
    }
}
