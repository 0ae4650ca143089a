//! From a cell to the JSON form of a value. The schema then judges that, as it does any other.

use jiff::civil::Time;
use jiff::tz::TimeZone;
use mdoc_core::{Shape, ValueType};
use serde_json::{Value as Json, json};

use crate::cell::{Cell, JSON_PREFIX, NO_VALUE, trimmed};
use crate::dates::Dates;
use crate::fault::Unreadable;
use crate::images::{self, PictureSource};
use crate::medium::Medium;
use crate::nulls::Nulls;

pub struct CellReader {
    pub dates: Dates,
    pub nulls: Nulls,
    pub pictures: PictureSource,
    pub medium: Medium,
    /// Of times that name none.
    pub zone: TimeZone,
}

impl CellReader {
    /// As it reads a file of which nothing has been said.
    pub fn without_settings() -> Self {
        Self {
            dates: Dates::default(),
            nulls: Nulls::default(),
            pictures: PictureSource::None,
            medium: Medium::Flags,
            zone: TimeZone::UTC,
        }
    }

    /// A holder's id or a status; `None` if the cell is empty.
    pub fn word(&self, cell: &Cell) -> Result<Option<String>, Unreadable> {
        self.nulls.check(cell)?;
        Ok(Some(text(cell)?).filter(|text| !text.is_empty()))
    }

    /// `None` for a cell that says that there is no value.
    pub fn value(&mut self, cell: &Cell, kind: ValueType) -> Result<Option<Json>, Unreadable> {
        if let Some(exact) = exact(cell) {
            return Ok(Some(exact));
        }
        if let Cell::Broken(_, rule) = cell {
            return Err((*rule).into());
        }
        if self.nulls.is_no_value(cell) {
            return Ok(None);
        }
        self.nulls.check(cell)?;
        let shape = kind.shape();
        let is_date = matches!(shape, Shape::Date | Shape::Time | Shape::DateOrTime);
        Ok(Some(match (shape, cell) {
            (Shape::Text | Shape::Image | Shape::Bytes, Cell::Json(Json::String(text)))
                if text.is_empty() && kind.takes_empty() =>
            {
                "".into()
            }
            (Shape::Any, Cell::Json(json)) if !json.is_null() => json.clone(),
            _ if cell.is_blank() => return Ok(None),
            (Shape::Array(items), Cell::Json(Json::Array(all))) => {
                all.iter().map(|item| expand_shorthand(item.clone(), items)).collect()
            }
            (_, Cell::Json(whole @ (Json::Array(_) | Json::Object(_)))) => whole.clone(),
            // JSON has arrays and objects of its own, so text that spells one is a mistake.
            (Shape::Array(_) | Shape::Map(_), Cell::Json(Json::String(text)))
                if text.starts_with(['[', '{']) =>
            {
                text.as_str().into()
            }
            (Shape::Array(_) | Shape::Map(_) | Shape::Any, Cell::Text(text))
                if trimmed(text).starts_with(['[', '{']) =>
            {
                let json = mdoc_core::json::parse(check_not_mangled(trimmed(text))?.as_bytes())
                    .map_err(|error| format!("is {error}"))?;
                return self.value(&Cell::Json(json), kind);
            }
            (Shape::Array(items), _) => self.list(&text(cell)?, items)?,
            (Shape::Map(_), _) => {
                let member = kind.short_for().ok_or("must be a JSON object")?;
                json!({member.id(): self.value(cell, member.value_type())?})
            }
            _ if is_date => self.date(cell, shape)?,
            (Shape::Uint, Cell::Number { value, .. })
                if value.fract() == 0.0 && (0.0..1e15).contains(value) =>
            {
                (*value as u64).into()
            }
            (Shape::Uint, Cell::Json(number @ Json::Number(_))) if number.is_u64() => {
                number.clone()
            }
            (Shape::Uint, _) => {
                let text = if matches!(cell, Cell::Number { .. } | Cell::Json(Json::Number(_))) {
                    cell.shown()
                } else {
                    text(cell)?
                };
                whole_number(&text)
                    .or_else(|| kind.number_for(trimmed(&text)))
                    .map_or_else(|| text.into(), Into::into)
            }
            (Shape::Bool | Shape::Flag, _) => {
                match (yes_or_no(&cell.shown()).ok_or("must be yes or no")?, shape) {
                    (false, Shape::Flag) => return Ok(None),
                    (true, Shape::Flag) => 1.into(),
                    (flag, _) => flag.into(),
                }
            }
            (Shape::Image | Shape::Bytes, _) => images::read(
                trimmed(&text(cell)?),
                matches!(shape, Shape::Image),
                &self.pictures,
                self.medium,
            )?
            .into(),
            _ => text(cell).map(|text| kind.respell(&text).unwrap_or(text))?.into(),
        }))
    }

    /// The end of a suspension; `None` if the cell is empty.
    pub fn date_or_time(&mut self, cell: &Cell) -> Result<Option<String>, Unreadable> {
        if cell.is_blank() || self.nulls.is_no_value(cell) {
            return Ok(None);
        }
        self.nulls.check(cell)?;
        Ok(self.date(cell, Shape::DateOrTime)?.as_str().map(Into::into))
    }

    fn date(&mut self, cell: &Cell, shape: Shape) -> Result<Json, Unreadable> {
        let (time, offset) = match cell {
            Cell::Time(time) => (*time, None),
            // Below that are the years themselves, and above it YYYYMMDD.
            Cell::Number { value: value @ 2200.0..100_000.0, as_time: Some(time), .. }
                if !cell.shown().starts_with('0') =>
            {
                (self.dates.serial(*value, *time)?, None)
            }
            _ => self.dates.read(trimmed(&text(cell)?))?,
        };
        Ok(self.read_time(time, offset, shape)?)
    }

    fn list(&mut self, text: &str, items: ValueType) -> Result<Json, Unreadable> {
        let mut all = Vec::new();
        for item in text.split([';', ',', '|', '\n']).map(trimmed) {
            if items.short_for().is_some() && item.contains([' ', '/', '+', '&']) {
                return Err(
                    "must be codes with semicolons between them, such as A;B, or JSON".into()
                );
            }
            all.extend(self.value(&Cell::Text(item.into()), items)?);
        }
        Ok(all.into())
    }

    /// Midnight with no zone is how a spreadsheet writes a day.
    fn read_time(
        &self,
        time: jiff::civil::DateTime,
        offset: Option<jiff::tz::Offset>,
        shape: Shape,
    ) -> Result<Json, String> {
        let is_midnight = time.time() == Time::midnight();
        match (shape, offset) {
            (Shape::Date, _) | (Shape::DateOrTime, None) if is_midnight => Ok(json!(time.date())),
            (Shape::Date, _) => {
                Err("has a time of day, so its day may have shifted; give the date alone".into())
            }
            _ => offset
                .map_or_else(|| self.zone.clone(), TimeZone::fixed)
                .to_timestamp(time)
                .map(|time| json!(time))
                .map_err(|error| error.to_string()),
        }
    }
}

/// A cell as text. JSON's is taken as it is; a sheet's loses its padding and its armour.
fn text(cell: &Cell) -> Result<String, String> {
    if let Some(exact) = exact(cell) {
        return exact.as_str().map(Into::into).ok_or_else(|| "must be text".into());
    }
    match cell {
        Cell::Text(text) => {
            let text = trimmed(text);
            let is_armoured = |rest: &&str| rest.starts_with(FORMULA_MARKS) || !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit());
            let literal = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).filter(|inner| !inner.contains('"'));
            match literal.or(text.strip_prefix('\'').filter(is_armoured)).unwrap_or(text) {
                text if is_mangled_number(text) => Err(MANGLED.into()),
                text if is_spreadsheet_error(text) => Err(NO_VALUE.into()),
                text => check_not_mangled(text).map(Into::into),
            }
        }
        Cell::Json(Json::String(text)) if is_mangled_number(text) => Err(MANGLED.into()),
        Cell::Json(Json::String(text)) => check_not_mangled(text).map(Into::into),
        Cell::Json(Json::Number(number)) if number.is_u64() => Ok(number.to_string()),
        Cell::Json(Json::Number(_)) => Err("is a number that may have lost digits; write it as a string".into()),
        Cell::Json(Json::Null) => Ok(String::new()),
        Cell::Json(_) => Err("must be text".into()),
        Cell::Number { value, .. } if value.abs() >= 1e15 => Err(MANGLED.into()),
        Cell::Number { value, .. } if value.fract() != 0.0 => Err(FRACTION.into()),
        Cell::Number { .. } => Ok(cell.shown()),
        Cell::Time(_) => Err("is a date, where none belongs; a spreadsheet may have turned it into one. Format the column as text".into()),
        Cell::Broken(_, rule) => Err((*rule).into()),
    }
}

/// `json:` and a JSON value, which is taken as it is.
fn exact(cell: &Cell) -> Option<Json> {
    mdoc_core::json::parse(cell.as_text()?.trim_start().strip_prefix(JSON_PREFIX)?.as_bytes()).ok()
}

/// `["A", "B"]` stands for two driving categories.
fn expand_shorthand(item: Json, kind: ValueType) -> Json {
    match kind.short_for() {
        Some(member) if item.is_string() => json!({member.id(): item}),
        _ => item,
    }
}

/// `1.000` is not among them: it could be a thousand.
fn whole_number(text: &str) -> Option<u64> {
    let (whole, fraction) = trimmed(text).split_once(['.', ',']).unwrap_or((trimmed(text), "0"));
    whole.parse().ok().filter(|_| matches!(fraction, "0" | "00"))
}

fn yes_or_no(text: &str) -> Option<bool> {
    let word = trimmed(text).to_lowercase();
    [(YES, true), (NO, false)]
        .into_iter()
        .find(|(words, _)| words.split(' ').any(|each| each == word))
        .map(|(_, flag)| flag)
}

/// `1.23E+11`, but not a serial such as `12E345`.
fn is_mangled_number(text: &str) -> bool {
    let Some((mantissa, exponent)) =
        Some(text).filter(|text| text.len() < 32).and_then(|text| text.split_once(['E', 'e']))
    else {
        return false;
    };
    let is_number = |part: &str| {
        part.starts_with(|c: char| c.is_ascii_digit())
            && part.replace(',', ".").parse::<f64>().is_ok()
    };
    is_number(mantissa)
        && exponent.parse::<u16>().is_ok()
        && (exponent.starts_with('+') || mantissa.contains(['.', ',']))
}

fn is_spreadsheet_error(text: &str) -> bool {
    text.starts_with('#')
        && (text.starts_with("###")
            || text.ends_with(['!', '?']) && !text.contains(' ')
            || ["#N/A", "#NV", "#N/D", "#N/B"].contains(&text))
}

fn check_not_mangled(text: &str) -> Result<&str, String> {
    let is_read_twice = |mark| {
        text.split(mark).skip(1).any(|rest: &str| {
            rest.starts_with(|c| matches!(c, '\u{80}'..='\u{BF}' | 'Ÿ' | 'œ' | '–' | '‰' | '„'))
        })
    };
    match !text.is_ascii() && (text.contains(char::REPLACEMENT_CHARACTER) || is_read_twice('Ã')) {
        true => Err(
            "has letters that were damaged by reading them in the wrong encoding; export it again"
                .into(),
        ),
        false => Ok(text),
    }
}

pub const FORMULA_MARKS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
const YES: &str = "yes y true t 1 1.0 x ja j wahr waar oui vrai si sí sì sim verdadero vero";
const NO: &str = "no n false f 0 0.0 nein nee falsch onwaar non faux não falso";
const MANGLED: &str = "is a number that a spreadsheet has shortened, and digits are lost. Export it again, with the column formatted as text";
const FRACTION: &str = "is a number with a fraction, where text belongs. Format the column as text";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_spreadsheet_has_damaged_is_an_error_and_what_resembles_it_is_not() {
        for damaged in [
            "1.23E+11",
            "1,23E+11",
            "1E+11",
            "1.2e11",
            "#N/A",
            "#REF!",
            "#####",
            "MÃ¼ller",
            "M\u{FFFD}ller",
        ] {
            assert!(text(&Cell::Text(damaged.into())).is_err(), "{damaged}");
        }
        assert!(text(&Cell::Number { value: 1.2e17, format: None, as_time: None }).is_err());
        for whole in ["12E345", "E+1", "#12", "'t Hart", "007", "JOÃO", "NULL"] {
            assert_eq!(text(&Cell::Text(format!(" {whole}\u{A0}"))).as_deref(), Ok(whole));
        }
        assert_eq!(
            ["=\"007\"", "'007"].map(|armoured| text(&Cell::Text(armoured.into())).unwrap()),
            ["007"; 2]
        );
    }
}
