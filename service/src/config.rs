//! Reads a configuration: the TOML file, and then the environment over it.

use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

/// What a service's configuration files have in common.
pub struct ConfigFormat {
    /// The number that a file must give as `format`.
    pub version: i64,
    /// A variable whose name starts with this sets a key; `__` separates the key's parts.
    pub environment_prefix: &'static str,
}

impl ConfigFormat {
    /// An error names the key, and never quotes a line.
    pub fn parse<T: DeserializeOwned>(
        &self,
        text: &str,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<T, String> {
        let mut table: toml::Table = text.parse().map_err(|error| syntax_error(text, &error))?;
        self.check_version(table.remove("format").and_then(|format| format.as_integer()))?;
        let mut tree = to_json(table.into());
        for (name, value) in environment {
            if let Some(keys) = name.strip_prefix(self.environment_prefix) {
                set(&mut tree, keys, value).ok_or_else(|| format!("{name} does not name a key"))?;
            }
        }
        serde_path_to_error::deserialize(tree).map_err(|error| {
            let message =
                error.to_string().replace("socket address syntax", "address; write IP:PORT");
            message.replace(
                "map, expected a sequence",
                "a table, where a list belongs; write [[NAME]] for [NAME]",
            )
        })
    }

    fn check_version(&self, given: Option<i64>) -> Result<(), String> {
        let ours = self.version;
        match given {
            Some(given) if given == ours => Ok(()),
            Some(other) => {
                Err(format!("format {other} needs a newer release; this one reads {ours}"))
            }
            None => Err(format!("the file must start with format = {ours}")),
        }
    }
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

    const FORMAT: ConfigFormat = ConfigFormat { version: 3, environment_prefix: "OURS__" };

    #[test]
    fn only_variables_with_the_prefix_override_the_file() {
        let environment = [("OURS__A__LIST__1", "7"), ("OURS__TEXT", "a b"), ("THEIRS__TEXT", "c")];
        let environment = environment.map(|(name, value)| (name.to_owned(), value.to_owned()));
        let parsed: Json = FORMAT.parse("format = 3\na.list = [1, 2]", environment).unwrap();
        assert_eq!(parsed, json!({"a": {"list": [1, 7]}, "text": "a b"}));
    }

    #[test]
    fn another_format_is_refused() {
        assert!(FORMAT.parse::<Json>("format = 4", []).unwrap_err().contains("this one reads 3"));
        assert!(FORMAT.parse::<Json>("", []).unwrap_err().contains("must start with format = 3"));
    }
}
