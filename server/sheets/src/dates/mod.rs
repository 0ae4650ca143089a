//! Dates as people write them. One file has one order of day and month.

mod serials;
mod words;

use std::collections::BTreeMap;
use std::rc::Rc;

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use mdoc_core::encoding::{composed, quoted};
use serde::{Deserialize, Serialize};

use self::serials::Serials;
use self::words::{is_filler, month_named, pieces, time_of_day};
use crate::fault::{Fault, Unreadable};
use crate::medium::Medium;
use crate::serial_times::serial_time;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

impl DateOrder {
    pub const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];

    pub fn name(self) -> &'static str {
        match self {
            Self::Dmy => "dmy",
            Self::Mdy => "mdy",
            Self::Ymd => "ymd",
        }
    }

    pub fn example(self) -> &'static str {
        match self {
            Self::Dmy => "31/12/1990",
            Self::Mdy => "12/31/1990",
            Self::Ymd => "90/12/31",
        }
    }
}

/// What the dates so far mean for the reading of the file.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    GoOn,
    /// What was assumed for the first rows has turned out wrong.
    StartAgain,
    /// The file does not settle the order, so none of it can be loaded.
    Stop(String),
}

/// Every date that someone could mean by this text: none, one, or two if day and month could change places.
pub fn readings_of_date(text: &str) -> Vec<Date> {
    let read = |order, century| Dates::new(Some(order), Some(century)).date(text).ok();
    let ways = [DateOrder::Dmy, DateOrder::Mdy].map(|order| [read(order, 1900), read(order, 2000)]);
    let mut all: Vec<Date> = ways.into_iter().flatten().flatten().collect();
    all.sort();
    all.dedup();
    all
}

#[derive(Default)]
pub struct Dates {
    pub row: u32,
    pub column: Rc<str>,
    pub medium: Medium,
    given: Option<DateOrder>,
    first_year: Option<i16>,
    /// The order, and the date that showed it.
    shown: Option<(DateOrder, String)>,
    /// The first date that was read day first before the order was known.
    assumed: Option<String>,
    /// The first two dates that contradict each other.
    conflict: Option<String>,
    /// By the mark between a date's numbers: the first that is open, unless one has shown the order.
    by_spelling: BTreeMap<char, Option<Fault>>,
    serials: Serials,
}

/// A number, and how many digits it was written with.
type Digits = (i32, usize);

impl Dates {
    pub fn new(given: Option<DateOrder>, first_year: Option<i16>) -> Self {
        Self { given, first_year, ..Self::default() }
    }

    /// The time on the clock, and its offset if the text has one.
    pub fn read(&mut self, text: &str) -> Result<(DateTime, Option<Offset>), Unreadable> {
        let whole = text.split(['.', ',']).next().unwrap_or_default();
        if (whole.len() == 5 || text == LAST_SERIAL)
            && let Ok(serial) = text.replace(',', ".").parse()
        {
            let time = serial_time(serial, false).ok_or(NO_SUCH_DATE)?;
            return Ok((self.serial(serial, time)?, None));
        }
        let Some((before, _)) = text.split_once(':') else {
            // A column of numbers with gaps in it is often exported as 19901231.0.
            let text = if whole.len() == 8 { text.trim_end_matches(".0") } else { text };
            return Ok((self.date(text)?.into(), None));
        };
        let hour_starts = before.trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let (date, time) = text.split_at_checked(hour_starts).ok_or(NO_SUCH_DATE)?;
        let (time, offset) = time_of_day(time).ok_or(NO_SUCH_DATE)?;
        Ok((self.date(date.trim_end_matches(['T', 't']))?.to_datetime(time), offset))
    }

    /// Takes a bare number for the `time` that a spreadsheet would make of it, unless this file may
    /// have dates of six digits.
    pub fn serial(&mut self, number: f64, time: DateTime) -> Result<DateTime, Unreadable> {
        let may_be_short = self.first_year.is_some() || self.serials.is_doubtful_in(&self.column);
        if may_be_short && number < 100_000.0 && number.fract() == 0.0 {
            let padded = format!("{number:06}");
            let meaning = self.six_digits(number as i32).map(|date| format!(", which is {date}"));
            return Err(format!(
                "could be a spreadsheet's serial number, which is {}, or {padded} without its leading zero{}. Write the date in full",
                time.date(),
                meaning.unwrap_or_default()
            ).into());
        }
        self.serials.note_serial(&self.column, self.row, &number.to_string(), time.date());
        Ok(time)
    }

    /// Whether the order is settled shows only at the end, so that every bad cell is found first.
    pub fn verdict(&mut self, is_at_end: bool) -> Verdict {
        let was_misread =
            matches!((&self.shown, &self.assumed), (Some((DateOrder::Mdy, _)), Some(_)));
        if was_misread || self.serials.must_start_again() {
            self.assumed = None;
            self.serials.start_again();
            return Verdict::StartAgain;
        }
        match (&self.conflict, &self.shown, &self.assumed) {
            _ if !is_at_end => Verdict::GoOn,
            (Some(dates), ..) => Verdict::Stop(format!(
                "day and month are in two orders: {dates}. {}, to have the others listed",
                self.medium.advise(
                    "Give the right one, with --date-order dmy or --date-order mdy",
                    "Choose the right one under “Order of dates”"
                )
            )),
            (_, None, Some(date)) => Verdict::Stop(format!(
                "no date in the file shows whether day or month comes first, and {date} could be either. {}",
                self.advice_on_order()
            )),
            _ => Verdict::GoOn,
        }
    }

    fn advice_on_order(&self) -> &'static str {
        self.medium
            .advise("Give --date-order dmy or --date-order mdy", "Say which under “Order of dates”")
    }

    /// What was assumed, for the operator to check.
    pub fn warnings(&self) -> impl Iterator<Item = Fault> {
        let on_anothers_word = self.by_spelling.values().flatten().filter_map(|open| {
            let (order, place) = self.shown.as_ref()?;
            let first = if *order == DateOrder::Dmy { "day" } else { "month" };
            let rule = format!("is read {first} first, like all that are written so, only because of {place}, which is written differently");
            Some(Fault { rule, ..open.clone() })
        });
        on_anothers_word.chain(self.serials.warnings())
    }

    fn date(&mut self, text: &str) -> Result<Date, Unreadable> {
        let lower = composed(text).to_lowercase();
        let mut numbers = Vec::with_capacity(3);
        let mut month = None;
        for piece in pieces(&lower) {
            match (piece.parse::<i32>(), month_named(piece)) {
                (Ok(number), _) => numbers.push((number, piece.len())),
                (_, Some(named)) if month.is_none() => month = Some(named),
                _ if is_filler(piece) => {}
                _ => return Err(NO_SUCH_DATE.into()),
            }
        }
        let is_year_first = self.given == Some(DateOrder::Ymd);
        let (year, month, day) = match (numbers.as_slice(), month) {
            (&[(all, 8)], None) => return self.eight_digits(all),
            (&[(_, 7)], None) => return Err(SEVEN_DIGITS.into()),
            (&[(all, 6)], None) => {
                self.serials.note_six_digits(&self.column);
                return self.six_digits(all);
            }
            (&[year @ (_, 2), (day, 1..=2)], Some(month)) if is_year_first => (year, month, day),
            (&[year @ (_, 4), (day, 1..=2)] | &[(day, 1..=2), year], Some(month)) => {
                (year, month, day)
            }
            (&[year @ (_, 4), (month, 1..=2), (day, 1..=2)], None) => (year, month, day),
            (&[year @ (_, 2), (month, 1..=2), (day, 1..=2)], None) if is_year_first => {
                (year, month, day)
            }
            (&[(first, 1..=2), (second, 1..=2), year @ (_, 2 | 4)], None) => {
                match self.order(first, second, year, text) {
                    DateOrder::Dmy => (year, second, first),
                    DateOrder::Mdy => (year, first, second),
                    DateOrder::Ymd => return Err(NO_SUCH_DATE.into()),
                }
            }
            _ => return Err(NO_SUCH_DATE.into()),
        };
        self.day(year, month, day)
    }

    /// No year since 1800 starts like a month, so no eight digits can be read in both ways.
    fn eight_digits(&self, all: i32) -> Result<Date, Unreadable> {
        let front = all / 10_000;
        let back = all % 10_000;
        if front >= EARLIEST_PACKED_YEAR && back / 100 <= 12 {
            return self.day((front, 4), back / 100, back % 100);
        }
        match self.given {
            _ if back < EARLIEST_PACKED_YEAR || (front / 100).min(front % 100) > 12 => {
                Err(NO_SUCH_DATE.into())
            }
            Some(DateOrder::Dmy) => self.day((back, 4), front % 100, front / 100),
            Some(DateOrder::Mdy) => self.day((back, 4), front / 100, front % 100),
            Some(DateOrder::Ymd) => Err(NO_SUCH_DATE.into()),
            None => Err(Unreadable::needing_flag(format!(
                "has eight digits with the year last. {}",
                self.advice_on_order()
            ))),
        }
    }

    fn six_digits(&self, all: i32) -> Result<Date, Unreadable> {
        let first = all / 10_000;
        let second = all / 100 % 100;
        let third = all % 100;
        match self.given {
            Some(DateOrder::Dmy) => self.day((third, 2), second, first),
            Some(DateOrder::Mdy) => self.day((third, 2), first, second),
            Some(DateOrder::Ymd) => self.day((first, 2), second, third),
            None => {
                Err(Unreadable::needing_flag(self.medium.advise(SIX_DIGITS, SIX_DIGITS_ON_PAGE)))
            }
        }
    }

    fn order(&mut self, first: i32, second: i32, (year, digits): Digits, text: &str) -> DateOrder {
        if let Some(given) = self.given {
            return given;
        }
        let place = || format!("{} in row {}", quoted(text), self.row);
        let spelling = text.chars().find(|c| !c.is_ascii_digit()).unwrap_or_default();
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
                if is_open {
                    let open = || Some(Fault::new(self.row, &self.column, text, String::new()));
                    self.by_spelling.entry(spelling).or_insert_with(open);
                }
                return self.shown.as_ref().map_or(DateOrder::Dmy, |(order, _)| *order);
            }
        };
        self.by_spelling.insert(spelling, None);
        match &self.shown {
            None => self.shown = Some((shown, place())),
            Some((order, _)) if *order == shown => {}
            Some((_, other)) => {
                self.conflict.get_or_insert_with(|| format!("{other}, and {}", place()));
            }
        }
        shown
    }

    fn day(&self, (year, digits): Digits, month: i32, day: i32) -> Result<Date, Unreadable> {
        let year = match (digits, self.first_year.map(i32::from)) {
            // A spreadsheet that has lost a century writes 0090.
            (4, _) if year >= 1000 => year,
            (2, Some(first)) => first + (year - first).rem_euclid(100),
            (2, None) => {
                return Err(Unreadable::needing_flag(
                    self.medium.advise(TWO_DIGIT_YEAR, TWO_DIGIT_YEAR_ON_PAGE),
                ));
            }
            _ => return Err(NO_SUCH_DATE.into()),
        };
        Date::new(year as i16, month as i8, day as i8).map_err(|_| NO_SUCH_DATE.into())
    }
}

const EARLIEST_PACKED_YEAR: i32 = 1800;
/// A spreadsheet's 9999-12-31.
const LAST_SERIAL: &str = "2958465";
const NO_SUCH_DATE: &str =
    "is not a date that exists, or not in a form that is read, such as 1990-12-31";
const TWO_DIGIT_YEAR: &str = "has a year of two digits. Give the first year that they can mean: --two-digit-years 1940 reads them as 1940 to 2039";
const TWO_DIGIT_YEAR_ON_PAGE: &str =
    "has a year of two digits. Say what they mean under “Years of two digits start at”";
const SIX_DIGITS_ON_PAGE: &str = "has six digits, which are read as a date only with “Order of dates” and “Years of two digits start at”";
const SIX_DIGITS: &str =
    "has six digits, which are read as a date only with --date-order and --two-digit-years";
const SEVEN_DIGITS: &str = "has seven digits, so it may have lost a leading zero. Export it again, with the column formatted as text";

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
            19901231.0|1990-12-31 00:00:00|1990-12-31T00:00:00.000Z|12/31/1990 12:00:00 AM";
        for text in spellings.split('|') {
            let mut dates = Dates::default();
            assert_eq!(
                dates.read(text).ok().map(|(time, _)| time.to_string()).as_deref(),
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
            assert!(Dates::default().read(text).is_err(), "{text}");
        }
    }

    #[test]
    fn the_whole_file_settles_the_order() {
        let stop = |texts: &[&str]| {
            let mut dates = Dates::new(None, Some(1940));
            read_all(&mut dates, texts);
            dates.verdict(true)
        };
        assert_eq!(stop(&["01/02/1990", "31/12/1990"]), Verdict::GoOn);
        assert_eq!(stop(&["01/01/1990", "1990-03-04", "5 Jun 1990"]), Verdict::GoOn);
        for open in
            [&["01/02/1990", "1990-12-31"][..], &["31/12/1990", "12/31/1990"], &["24-12-31"]]
        {
            assert!(
                matches!(stop(open), Verdict::Stop(cause) if cause.contains("--date-order")),
                "{open:?}"
            );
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
        assert_eq!(
            Dates::default().read("31-Dec-90"),
            Err(Unreadable::needing_flag(TWO_DIGIT_YEAR))
        );
        assert_eq!(
            read_all(&mut Dates::new(Some(DateOrder::Dmy), Some(1940)), &["1/2/40", "1/2/39"]),
            ["1940-02-01", "2039-02-01"]
        );
    }

    #[test]
    fn packed_digits_are_read_in_the_given_order() {
        use DateOrder::{Dmy, Mdy, Ymd};
        let cases = [
            (Mdy, "08141969", "1969-08-14"),
            (Dmy, "14081969", "1969-08-14"),
            (Dmy, "20121995", "1995-12-20"),
            (Dmy, "19901231", "1990-12-31"),
            (Mdy, "99991231", "9999-12-31"),
            (Mdy, "12319999", "9999-12-31"),
            (Dmy, "010115", "2015-01-01"),
            (Mdy, "081469", "1969-08-14"),
            (Ymd, "690814", "1969-08-14"),
            (Dmy, "08141969", "bad"),
            (Ymd, "08141969", "bad"),
            (Mdy, "8141969", "bad"),
            (Dmy, "00000000", "bad"),
        ];
        for (order, text, date) in cases {
            assert_eq!(
                read_all(&mut Dates::new(Some(order), Some(1930)), &[text]),
                [date],
                "{text}"
            );
        }
    }

    #[test]
    fn five_digits_are_a_serial_only_where_they_cannot_have_lost_a_zero() {
        let refusal = Dates::new(Some(DateOrder::Dmy), Some(1930)).read("10115").unwrap_err().rule;
        assert!(refusal.contains("1927-09-10") && refusal.contains("2015-01-01"), "{refusal}");

        let mut dates = Dates::default();
        assert_eq!(read_all(&mut dates, &["10115", "33238"]), ["1927-09-10", "1990-12-31"]);
        assert_eq!(dates.warnings().count(), 1);
        dates.column = "another".into();
        read_all(&mut dates, &["311290"]);
        assert_eq!(dates.verdict(false), Verdict::GoOn);
        dates.column = "".into();
        read_all(&mut dates, &["311290"]);
        assert_eq!(dates.verdict(false), Verdict::StartAgain);
        assert!(dates.read("10115").unwrap_err().rule.contains("010115"));
        assert_eq!((dates.warnings().count(), dates.verdict(true)), (0, Verdict::GoOn));
    }

    proptest! {
        #[test]
        fn a_date_comes_back_from_each_order(days in 0..70_000i32, text in "[0-9:./ aTZ+é-]{0,24}") {
            let date = jiff::civil::date(1900, 1, 1) + jiff::Span::new().days(days);
            for (order, format) in [(DateOrder::Dmy, "%-d.%-m.%Y"), (DateOrder::Mdy, "%m/%d/%Y"), (DateOrder::Ymd, "%d %b %Y"), (DateOrder::Dmy, "%d%m%Y"), (DateOrder::Mdy, "%m%d%Y"), (DateOrder::Dmy, "%Y%m%d")] {
                let mut dates = Dates::new(Some(order), None);
                prop_assert_eq!(read_all(&mut dates, &[&date.strftime(format).to_string()]), [date.to_string()]);
                let _ = dates.read(&text);
            }
        }
    }
}
