//! The flags that say how a file is to be read.

use std::path::PathBuf;

use clap::builder::PossibleValue;
use mdoc_core::encoding::quoted;
use mdoc_kit::Failure;
use mdoc_sheets::{DateOrder, Mapping};

use crate::command::arguments::one_of;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub struct MappingFlags {
    /// The document type [default: org.iso.18013.5.1.mDL]
    #[arg(long, value_name = "TYPE")]
    doctype: Option<String>,
    /// Say what a column holds: an element, holder or status
    #[arg(long, value_name = "COLUMN=ELEMENT", value_parser = |text: &str| pair(text.rsplit_once('=')))]
    map: Vec<(String, String)>,
    /// Leave a column out
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
    /// Give a value for every row that has none
    #[arg(long, value_name = "ELEMENT=VALUE", value_parser = |text: &str| pair(text.split_once('=')))]
    set: Vec<(String, String)>,
    /// The order of day and month, where the file does not show it
    #[arg(long, ignore_case = true, value_parser = one_of(&DateOrder::ALL, describe_date_order))]
    date_order: Option<DateOrder>,
    /// The first year that two digits can mean: 1940 reads them as 1940 to 2039
    #[arg(long, value_name = "YEAR", value_parser = clap::value_parser!(i16).range(1800..2200))]
    two_digit_years: Option<i16>,
    /// A text that stands for no value, such as NULL or \N
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// A text such as NULL that is a value in this file, as a surname can be
    #[arg(long, value_name = "TEXT")]
    not_null: Vec<String>,
    /// The code page of a file that is not Unicode, such as windows-1250
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Take these settings, and a layout, a trailer or code tables, from a file; flags add to them
    #[arg(long, value_name = "FILE")]
    pub mapping: Option<PathBuf>,
    /// Save these settings to a file
    #[arg(long, value_name = "FILE")]
    pub save_mapping: Option<PathBuf>,
}

impl MappingFlags {
    pub fn gather(&self) -> Result<Mapping, Failure> {
        let given = Mapping {
            doctype: self.doctype.clone(),
            date_order: self.date_order,
            two_digit_years: self.two_digit_years,
            encoding: self.encoding.clone(),
            sheet: self.sheet.clone(),
            ignore: self.ignore.clone(),
            null: self.null.clone(),
            not_null: self.not_null.clone(),
            map: self.map.iter().cloned().collect(),
            set: self.set.iter().cloned().collect(),
            ..Mapping::default()
        };
        if given.map.len() < self.map.len() || given.set.len() < self.set.len() {
            return Err(Failure::usage(
                "--map names a column twice, or --set an element; a column holds one element",
            ));
        }
        if let Some(word) = self.null.iter().find(|word| self.not_null.contains(word)) {
            return Err(Failure::usage(format!(
                "--null and --not-null both name {}",
                quoted(word)
            )));
        }
        Ok(given.over(self.mapping.as_deref().map(Mapping::read).transpose()?.unwrap_or_default()))
    }
}

fn describe_date_order(order: DateOrder) -> PossibleValue {
    PossibleValue::new(order.name()).help(order.example())
}

fn pair(halves: Option<(&str, &str)>) -> Result<(String, String), &'static str> {
    halves.map(|(name, value)| (name.into(), value.into())).ok_or("it needs an equals sign")
}
