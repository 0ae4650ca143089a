//! Reads a configuration: the TOML file, and then the environment over it.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

/// What a service's configuration files have in common.
pub struct ConfigFormat {
    /// The newest number that a file can give as `format`. Every one from 1 on is read.
    pub version: i64,
    pub old_defaults: &'static [OldDefault],
    /// A variable whose name starts with this sets a key; `__` separates the key's parts.
    pub environment_prefix: &'static str,
}

/// A default that a later format has changed. A file in an older format keeps it.
pub struct OldDefault {
    /// The last format that has it.
    pub until_format: i64,
    pub table: &'static str,
    pub key: &'static str,
    /// As it would be written in a variable.
    pub value: &'static str,
    /// For one that is unsafe: what the operator is told.
    pub warning: Option<Warning>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Warning {
    pub subject: &'static str,
    pub message: &'static str,
    pub remedy: &'static str,
}

#[derive(Debug)]
pub struct Parsed<T> {
    pub settings: T,
    /// One for each unsafe default that is in force.
    pub warnings: Vec<Warning>,
}

impl ConfigFormat {
    /// An error names the key, and never quotes a line.
    pub fn parse<T: DeserializeOwned>(
        &self,
        text: &str,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Parsed<T>, String> {
        let mut table: toml::Table = text.parse().map_err(|error| syntax_error(text, &error))?;
        let format = table.remove("format").and_then(|format| format.as_integer());
        let format = self.check_version(format)?;
        let mut tree = to_json(table.into());
        for (name, value) in environment {
            if let Some(keys) = name.strip_prefix(self.environment_prefix) {
                set(&mut tree, keys, value).ok_or_else(|| format!("{name} does not name a key"))?;
            }
        }
        let warnings = self.add_old_defaults(format, &mut tree);
        let settings = serde_path_to_error::deserialize(tree).map_err(|error| {
            let message =
                error.to_string().replace("socket address syntax", "address; write IP:PORT");
            message.replace(
                "map, expected a sequence",
                "a table, where a list belongs; write [[NAME]] for [NAME]",
            )
        })?;
        Ok(Parsed { settings, warnings })
    }

    fn check_version(&self, given: Option<i64>) -> Result<i64, String> {
        let ours = self.version;
        match given {
            Some(newer) if newer > ours => Err(format!(
                "format {newer} needs a newer release; this one reads formats up to {ours}"
            )),
            Some(known @ 1..) => Ok(known),
            _ => Err(format!("the file must start with format = {ours}")),
        }
    }

    fn add_old_defaults(&self, format: i64, tree: &mut Json) -> Vec<Warning> {
        let mut warnings = Vec::new();
        for old in self.old_defaults.iter().filter(|old| format <= old.until_format) {
            let is_given = tree.get(old.table).and_then(|table| table.get(old.key)).is_some();
            let keys = format!("{}__{}", old.table, old.key);
            if !is_given && set(tree, &keys, old.value.into()).is_some() {
                warnings.extend(old.warning);
            }
        }
        warnings
    }
}

/// A bare address is a network of its own.
pub fn networks<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<IpNet>, D::Error> {
    let read = |text: &String| {
        let network = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
        network.ok_or_else(|| {
            serde::de::Error::custom("must be addresses, or networks like 10.1.0.0/16")
        })
    };
    Vec::<String>::deserialize(from)?.iter().map(read).collect()
}

/// An IPv4 address counts as one also when an IPv6 socket has taken it in.
pub fn is_in_networks(address: IpAddr, networks: &[IpNet]) -> bool {
    networks.iter().any(|network| network.contains(&address.to_canonical()))
}

/// This process's variables, without any that is not Unicode.
pub fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
}

/// The parser's own message quotes the line, which may hold a password.
fn syntax_error(text: &str, error: &toml::de::Error) -> String {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    format!("line {}: {}", before.matches('\n').count() + 1, error.message())
}

fn to_json(value: toml::Value) -> Json {
    match value {
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(to_json).collect(),
        toml::Value::Table(table) => {
            table.into_iter().map(|(key, value)| (key, to_json(value))).collect()
        }
        scalar => json!(scalar),
    }
}

/// A value is read as TOML if it is a number, a flag or an array, and otherwise as text.
fn set(tree: &mut Json, keys: &str, value: String) -> Option<()> {
    let mut place = tree;
    for key in keys.to_ascii_lowercase().split("__") {
        place = match place {
            Json::Array(items) => items.get_mut(key.parse::<usize>().ok()?)?,
            table => table.as_object_mut()?.entry(key).or_insert_with(|| json!({})),
        };
    }
    *place = value.parse::<toml::Value>().map_or(Json::String(value), to_json);
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: ConfigFormat = ConfigFormat {
        version: 3,
        old_defaults: &[OldDefault {
            until_format: 2,
            table: "door",
            key: "locked",
            value: "false",
            warning: Some(Warning { subject: "door", message: "it is open", remedy: "lock it" }),
        }],
        environment_prefix: "OURS__",
    };

    #[test]
    fn only_variables_with_the_prefix_override_the_file() {
        let environment = [("OURS__A__LIST__1", "7"), ("OURS__TEXT", "a b"), ("THEIRS__TEXT", "c")];
        let environment = environment.map(|(name, value)| (name.to_owned(), value.to_owned()));
        let parsed = FORMAT.parse::<Json>("format = 3\na.list = [1, 2]", environment).unwrap();
        assert_eq!(parsed.settings, json!({"a": {"list": [1, 7]}, "text": "a b"}));
    }

    #[test]
    fn an_old_default_holds_only_in_an_old_format_that_leaves_the_key_out() {
        let read = |text: &str, variable: Option<&str>| {
            let environment = variable.map(|value| ("OURS__DOOR__LOCKED".into(), value.into()));
            let parsed = FORMAT.parse::<Json>(text, environment).unwrap();
            (parsed.settings["door"]["locked"].as_bool(), parsed.warnings.len())
        };
        assert_eq!(read("format = 1", None), (Some(false), 1));
        assert_eq!(read("format = 2\ndoor.colour = 'red'", None), (Some(false), 1));
        assert_eq!(read("format = 2\ndoor.locked = false", None), (Some(false), 0));
        assert_eq!(read("format = 2", Some("true")), (Some(true), 0));
        assert_eq!(read("format = 3", None), (None, 0));
    }

    #[test]
    fn another_format_is_refused() {
        assert!(FORMAT.parse::<Json>("format = 0", []).unwrap_err().contains("must start with"));
        assert!(FORMAT.parse::<Json>("format = 4", []).unwrap_err().contains("up to 3"));
        assert!(FORMAT.parse::<Json>("", []).unwrap_err().contains("must start with format = 3"));
    }
}
