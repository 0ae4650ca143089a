//! Dates as people write them. One file has one order of day and month.

use calamine::{ExcelDateTime, ExcelDateTimeType};
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;
use mdoc_core::encoding::{composed, quoted};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// 31/12/1990
    Dmy,
    /// 12/31/1990
    Mdy,
    /// 90/12/31
    Ymd,
}

/// What the dates so far mean for the reading of the file.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    GoOn,
    /// The order that was assumed for the first rows has turned out wrong.
    StartAgain,
    Stop(String),
}

#[derive(Default)]
pub struct Dates {
    pub row: u32,
    given: Option<DateOrder>,
    first_year: Option<i16>,
    /// The order, and the date that showed it.
    shown: Option<(DateOrder, String)>,
    /// The first date that was read day first before the order was known.
    assumed: Option<String>,
    stop: Option<String>,
}

impl Dates {
    pub fn new(given: Option<DateOrder>, first_year: Option<i16>) -> Self {
        Self { given, first_year, ..Self::default() }
    }

    /// The time on the clock, and its offset if the text has one.
    pub fn read(&mut self, text: &str) -> Option<(DateTime, Option<Offset>)> {
        let whole = text.split(['.', ',']).next().unwrap_or_default();
        if let Some(serial) = Some(text)
            .filter(|_| whole.len() == 5)
            .and_then(|text| text.replace(',', ".").parse().ok())
        {
            return super::workbook::time(&ExcelDateTime::new(
                serial,
                ExcelDateTimeType::DateTime,
                false,
            ))
            .map(|time| (time, None));
        }
        let Some((before, _)) = text.split_once(':') else {
            return Some((self.date(text)?.into(), None));
        };
        let (date, time) =
            text.split_at_checked(before.trim_end_matches(|c: char| c.is_ascii_digit()).len())?;
        let (time, offset) = time_of_day(time)?;
        Some((self.date(date.trim_end_matches(['T', 't']))?.to_datetime(time), offset))
    }

    pub fn verdict(&mut self, is_at_end: bool) -> Verdict {
        match (self.stop.take(), &self.shown, &self.assumed) {
            (Some(cause), ..) => Verdict::Stop(cause),
            (_, Some((DateOrder::Mdy, _)), Some(_)) => {
                self.assumed = None;
                Verdict::StartAgain
            }
            (_, None, Some(date)) if is_at_end => Verdict::Stop(format!(
                "no date in the file shows whether day or month comes first, and {date} could be either. Give --date-order dmy or --date-order mdy"
            )),
            _ => Verdict::GoOn,
        }
    }

    fn date(&mut self, text: &str) -> Option<Date> {
        let lower = composed(text).to_lowercase();
        let (mut numbers, mut month) = (Vec::with_capacity(3), None);
        for piece in pieces(&lower) {
            match (piece.parse::<i32>(), month_named(piece)) {
                (Ok(number), _) => numbers.push((number, piece.len())),
                (_, Some(named)) if month.is_none() => month = Some(named),
                _ if FILLERS
                    .split(' ')
                    .any(|word| word == piece || piece.len() > 2 && word.starts_with(piece)) => {}
                _ => return None,
            }
        }
        let (year, month, day) = match (numbers.as_slice(), month) {
            (&[(all, 8)], None) if (1800..2200).contains(&(all / 10_000)) => {
                ((all / 10_000, 4), all / 100 % 100, all % 100)
            }
            (&[year @ (_, 2), (day, 1..=2)], Some(month)) if self.given == Some(DateOrder::Ymd) => {
                (year, month, day)
            }
            (&[year @ (_, 4), (day, 1..=2)] | &[(day, 1..=2), year], Some(month)) => {
                (year, month, day)
            }
            (&[year @ (_, 4), (month, 1..=2), (day, 1..=2)], None) => (year, month, day),
            (&[year @ (_, 2), (month, 1..=2), (day, 1..=2)], None)
                if self.given == Some(DateOrder::Ymd) =>
            {
                (year, month, day)
            }
            (&[(first, 1..=2), (second, 1..=2), year @ (_, 2 | 4)], None) => {
                match self.order(first, second, year, text) {
                    DateOrder::Dmy => (year, second, first),
                    DateOrder::Mdy => (year, first, second),
                    DateOrder::Ymd => return None,
                }
            }
            _ => return None,
        };
        Date::new(self.year(year, text)?, month as i8, day as i8).ok()
    }

    fn order(
        &mut self,
        first: i32,
        second: i32,
        (year, digits): (i32, usize),
        text: &str,
    ) -> DateOrder {
        if let Some(given) = self.given {
            return given;
        }
        let place = || format!("{} in row {}", quoted(text), self.row);
        // 24-12-31 could start with its year.
        let year_is_last = digits == 4 || !(1..=31).contains(&year);
        let shown = match (first, second) {
            (13..=31, 1..=12) if year_is_last => DateOrder::Dmy,
            (1..=12, 13..=31) if year_is_last => DateOrder::Mdy,
            _ => {
                let is_open = !year_is_last
                    || first != second && first.max(second) <= 12 && first.min(second) > 0;
                if is_open && self.shown.is_none() && self.assumed.is_none() {
                    self.assumed = Some(place());
                }
                return self.shown.as_ref().map_or(DateOrder::Dmy, |(order, _)| *order);
            }
        };
        match &self.shown {
            None => self.shown = Some((shown, place())),
            Some((order, _)) if *order == shown => {}
            Some((_, other)) => {
                self.stop = Some(format!(
                    "day and month are in two orders: {other}, and {}. Give the right one, with --date-order dmy or --date-order mdy, to have the others listed",
                    place()
                ))
            }
        }
        shown
    }

    fn year(&mut self, (year, digits): (i32, usize), text: &str) -> Option<i16> {
        match (digits, self.first_year.map(i32::from)) {
            // A spreadsheet that has lost a century writes 0090.
            (4, _) if year >= 1000 => year.try_into().ok(),
            (2, Some(first)) => (first + (year - first).rem_euclid(100)).try_into().ok(),
            (2, None) => {
                self.stop = Some(format!(
                    "{} in row {} has a year of two digits. Give the first year that they can mean: --two-digit-years 1940 reads them as 1940 to 2039",
                    quoted(text),
                    self.row
                ));
                None
            }
            _ => None,
        }
    }
}

/// The runs of digits, and of letters.
fn pieces(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || ".,/-–‐‑".contains(c));
        let first = rest.chars().next()?;
        let is_alike =
            |c: char| if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_alphabetic() };
        let length = rest.find(|c| !is_alike(c)).unwrap_or(rest.len()).max(first.len_utf8());
        let piece;
        (piece, rest) = rest.split_at_checked(length)?;
        Some(piece)
    })
}

fn month_named(word: &str) -> Option<i32> {
    if word.len() < 3 || !word.starts_with(char::is_alphabetic) {
        return None;
    }
    let mut fitting =
        (1..).zip(MONTHS).filter(|(_, names)| names.split(' ').any(|name| name.starts_with(word)));
    fitting.next().filter(|_| fitting.next().is_none()).map(|(month, _)| month)
}

fn time_of_day(text: &str) -> Option<(Time, Option<Offset>)> {
    let text: String = text.to_lowercase().split_whitespace().collect();
    let (clock, suffix) = text.split_at_checked(
        text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.')).unwrap_or(text.len()),
    )?;
    let mut parts = clock.split('.').next()?.split(':').map(|part| part.parse::<i8>().ok());
    let (hour, minute, second) = (parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0))?);
    let (hour, zone) = match suffix.split_at_checked(2) {
        Some(("am", zone)) if hour <= 12 => (hour % 12, zone),
        Some(("pm", zone)) if hour <= 12 => (hour % 12 + 12, zone),
        _ => (hour, suffix),
    };
    let offset = match zone {
        "" => None,
        "z" | "utc" | "gmt" => Some(Offset::UTC),
        numeric => Some(
            jiff::fmt::temporal::Pieces::parse(&format!("2000-01-01T00:00{numeric}"))
                .ok()?
                .to_numeric_offset()?,
        ),
    };
    Some((Time::new(hour, minute, second, 0).ok()?, offset))
}

/// English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters of a name will do.
const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
];
const FILLERS: &str =
    "st nd rd th er of de at 年 月 日 monday tuesday wednesday thursday friday saturday sunday";

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read_all(dates: &mut Dates, texts: &[&str]) -> Vec<String> {
        texts
            .iter()
            .map(|text| dates.read(text).map_or("bad".into(), |(time, _)| time.date().to_string()))
            .collect()
    }

    #[test]
    fn every_usual_spelling_gives_the_same_day() {
        let spellings = "1990-12-31|1990/12/31|19901231|31.12.1990|31/12/1990|12/31/1990|31-12-1990|31. 12. 1990|31 Dec 1990|31-DEC-1990|\
            31DEC1990|Dec 31, 1990|Monday, December 31st, 1990|31. Dezember 1990|31 déc. 1990|31 de diciembre de 1990|1990年12月31日|33238|33238.0|\
            1990-12-31 00:00:00|1990-12-31T00:00:00.000Z|12/31/1990 12:00:00 AM";
        for text in spellings.split('|') {
            let mut dates = Dates::default();
            assert_eq!(
                dates.read(text).map(|(time, _)| time.to_string()).as_deref(),
                Some("1990-12-31T00:00:00"),
                "{text}"
            );
            assert_eq!(dates.verdict(true), Verdict::GoOn);
        }
        for text in [
            "1990",
            "12/1990",
            "30/02/1990",
            "13/13/1990",
            "31121990",
            "0090-12-31",
            "31 jui 1990",
            "1990-12-31?",
            "1990-12-31 25:00",
            "-1234",
        ] {
            assert_eq!(Dates::default().read(text), None, "{text}");
        }
    }

    #[test]
    fn the_whole_file_settles_the_order() {
        let stop = |texts: &[&str]| {
            let mut dates = Dates::new(None, Some(1940));
            read_all(&mut dates, texts);
            format!("{:?}", dates.verdict(true))
        };
        assert_eq!(stop(&["01/02/1990", "31/12/1990"]), "GoOn");
        assert_eq!(stop(&["01/01/1990", "1990-03-04", "5 Jun 1990"]), "GoOn");
        for open in
            [&["01/02/1990", "1990-12-31"][..], &["31/12/1990", "12/31/1990"], &["24-12-31"]]
        {
            assert!(stop(open).contains("--date-order"), "{open:?}");
        }
        let mut dates = Dates::default();
        read_all(&mut dates, &["01/02/1990", "12/31/1990"]);
        assert_eq!(dates.verdict(false), Verdict::StartAgain);
        assert_eq!(
            (read_all(&mut dates, &["01/02/1990"]), dates.verdict(true)),
            (vec!["1990-01-02".into()], Verdict::GoOn)
        );
    }

    #[test]
    fn a_year_of_two_digits_needs_its_window() {
        let mut dates = Dates::default();
        dates.read("31-Dec-90");
        assert!(
            matches!(dates.verdict(false), Verdict::Stop(cause) if cause.contains("--two-digit-years"))
        );
        assert_eq!(
            read_all(&mut Dates::new(Some(DateOrder::Dmy), Some(1940)), &["1/2/40", "1/2/39"]),
            ["1940-02-01", "2039-02-01"]
        );
    }

    proptest! {
        #[test]
        fn a_date_comes_back_from_each_order(days in 0..70_000i32, text in "[0-9:./ aTZ+é-]{0,24}") {
            let date = jiff::civil::date(1900, 1, 1) + jiff::Span::new().days(days);
            for (order, format) in [(DateOrder::Dmy, "%-d.%-m.%Y"), (DateOrder::Mdy, "%m/%d/%Y"), (DateOrder::Ymd, "%d %b %Y")] {
                let mut dates = Dates::new(Some(order), None);
                prop_assert_eq!(read_all(&mut dates, &[&date.strftime(format).to_string()]), [date.to_string()]);
                dates.read(&text);
            }
        }
    }
}
