//! Tests of `mdoc-vical`, through its public interface.
#![cfg(test)]

mod etsi_xml;
mod feed;
mod oddities;
mod refusals;
mod registry;
mod support;
mod trust_file;
