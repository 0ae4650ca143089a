//! JSON: an array of rows, an object around one, or one row to a line. A row is flat, or has
//! `namespaces` as in the admin API.

use std::fmt;
use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use crate::cell::{Cell, Row, RowVisitor, trimmed};
use crate::text::{ReadProgress, TextFile};

/// A title may start with a bracket too.
pub fn starts_like(head: &str) -> bool {
    let mut marks = head.chars().filter(|c| !c.is_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some('{'), Some('"' | '}')) | (Some('['), Some('{' | ']' | '[' | '"'))
    )
}

pub fn each_row(file: &TextFile, visit: RowVisitor) -> Result<(), String> {
    let head = file.head()?;
    let is_row = |line: &str| {
        let object = serde_json::from_str::<serde_json::Map<String, Json>>(line);
        object.is_ok_and(|members| !members.keys().any(|name| is_wrapper(name)))
    };
    let (text, meter) = file.read()?;
    let mut rows = Rows { visit, meter, number: 0, is_stopped: false };
    if head.trim_start().lines().next().is_some_and(is_row) {
        for line in BufReader::new(text).lines() {
            if rows.take(line.map_err(|error| error.to_string())?).is_break() {
                break;
            }
        }
        return Ok(());
    }
    let mut parser = serde_json::Deserializer::from_reader(BufReader::new(text));
    while parser.end().is_err() {
        match (&mut rows).deserialize(&mut parser) {
            Err(_) if rows.is_stopped => break,
            outcome => outcome.map_err(|error| format!("is not valid JSON: {error}"))?,
        }
    }
    Ok(())
}

struct Rows<'a> {
    visit: RowVisitor<'a>,
    meter: ReadProgress,
    number: u32,
    is_stopped: bool,
}

impl Rows<'_> {
    fn take(&mut self, text: String) -> ControlFlow<()> {
        self.number = self.number.saturating_add(1);
        let mut row = Row { number: self.number, progress: self.meter.end_row(), ..Row::default() };
        match mdoc_core::json::parse(text.as_bytes()) {
            _ if trimmed(&text).is_empty() => return ControlFlow::Continue(()),
            Ok(Json::Object(members)) => {
                members.into_iter().for_each(|(name, value)| add(&mut row, &name, value))
            }
            Ok(_) => row.fault = Some("is not a JSON object".into()),
            Err(error) => row.fault = Some(format!("is {error}")),
        }
        (self.visit)(Row { raw: Some(text), ..row })
    }

    fn take_or_stop<E: de::Error>(&mut self, text: String) -> Result<(), E> {
        self.is_stopped = self.take(text).is_break();
        if self.is_stopped { Err(E::custom("stopped")) } else { Ok(()) }
    }
}

fn add(row: &mut Row, name: &str, value: Json) {
    match (name, value) {
        ("namespaces" | "nameSpaces", Json::Object(namespaces)) => {
            for (namespace, elements) in namespaces {
                match elements {
                    Json::Object(elements) => {
                        row.cells.extend(elements.into_iter().map(|(id, value)| {
                            (format!("{namespace}:{id}").into(), Cell::Json(value))
                        }))
                    }
                    _ => row.fault = Some("has a namespace that is not an object".into()),
                }
            }
        }
        (_, value) => row.cells.push((name.into(), Cell::Json(value))),
    }
}

impl<'de> DeserializeSeed<'de> for &mut Rows<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Rows<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array of objects, or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while let Some(item) = items.next_element::<Box<RawValue>>()? {
            self.take_or_stop(item.get().into())?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let mut own = Vec::new();
        let mut wraps = false;
        while let Some(name) = members.next_key::<String>()? {
            wraps |= is_wrapper(&name);
            match is_wrapper(&name) {
                true => members.next_value_seed(&mut *self)?,
                false => own.push(format!(
                    "{}:{}",
                    Json::from(name),
                    members.next_value::<Box<RawValue>>()?
                )),
            }
        }
        if wraps { Ok(()) } else { self.take_or_stop(format!("{{{}}}", own.join(","))) }
    }
}

fn is_wrapper(name: &str) -> bool {
    ["documents", "records", "rows", "holders", "items", "data"].contains(&name)
}
