//! The numbers that spreadsheets keep times as.

use calamine::{ExcelDateTime, ExcelDateTimeType};
use jiff::civil::DateTime;

/// The time that a spreadsheet's serial number stands for.
pub fn serial_time(serial: f64, is_1904: bool) -> Option<DateTime> {
    time(&ExcelDateTime::new(serial, ExcelDateTimeType::DateTime, is_1904))
}

/// Rounded to a second, since a serial is a binary fraction. Below 1 it is a time of day alone.
pub fn time(serial: &ExcelDateTime) -> Option<DateTime> {
    let (year, month, day, hour, minute, second, milli) =
        (1.0..2_958_466.0).contains(&serial.as_f64()).then(|| serial.to_ymd_hms_milli())?;
    let [month, day, hour, minute, second] =
        [month, day, hour, minute, second].map(|part| part as i8);
    let time =
        DateTime::new(i16::try_from(year).ok()?, month, day, hour, minute, second, 0).ok()?;
    time.checked_add(jiff::SignedDuration::from_secs((milli >= 500).into())).ok()
}
