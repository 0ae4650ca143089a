//! Tests of `mdoc-vical`, through its public interface.
#![cfg(test)]

mod feed;
mod oddities;
mod refusals;
mod registry;
mod support;
