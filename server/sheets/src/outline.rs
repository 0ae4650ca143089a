//! What a file has in it, for someone who is to say which column holds what.

use std::ops::ControlFlow;
use std::path::Path;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::columns::{Columns, Target, column_name};
use crate::source::Source;
use crate::workbook;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outline {
    /// Those of a zip archive.
    pub tables: Vec<String>,
    /// Those of a workbook.
    pub sheets: Vec<String>,
    pub columns: Vec<OutlinedColumn>,
    /// The mandatory elements that neither a column nor a constant gives.
    pub missing: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct OutlinedColumn {
    pub name: String,
    /// The starts of its first values.
    pub samples: Vec<String>,
    /// What its name alone has it read as; empty if that leaves it out.
    pub by_name: Option<String>,
}

impl Outline {
    pub fn add_sheets(&mut self, file: &Path) {
        self.sheets = workbook::sheet_names(file).unwrap_or_default();
    }

    /// JSON has no header, so there it goes by the first rows.
    pub fn add_columns(&mut self, source: &Source, columns: &Columns) {
        let mut names: Vec<Rc<str>> = Vec::new();
        let mut place_of = |all: &mut Vec<OutlinedColumn>, name: &Rc<str>| {
            if !names.contains(name) && !name.is_empty() && names.len() < MAX_COLUMNS {
                names.push(Rc::clone(name));
                let by_name = columns.find_by_name(name).map(|it| name_of(columns, &it));
                all.push(OutlinedColumn { name: name.to_string(), samples: Vec::new(), by_name });
            }
            names.iter().position(|each| each == name)
        };
        for name in source.header().unwrap_or_default() {
            place_of(&mut self.columns, name);
        }
        let mut rows = 0;
        // A file that cannot be read to its end is reported by its check.
        let _ = source.each_row(&mut |row| {
            for (name, cell) in &row.cells {
                let place = place_of(&mut self.columns, name).filter(|_| !cell.is_blank());
                if let Some(column) = place.and_then(|place| self.columns.get_mut(place)) {
                    column.add_sample(&cell.shown());
                }
            }
            rows += 1;
            if rows < ROWS_LOOKED_AT { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        self.missing = columns.missing_from(&names);
    }
}

impl OutlinedColumn {
    fn add_sample(&mut self, value: &str) {
        let mut sample: String = value.chars().take(SAMPLE_CHARS).collect();
        if sample.len() < value.len() {
            sample.push('…');
        }
        if self.samples.len() < SAMPLES && !self.samples.contains(&sample) {
            self.samples.push(sample);
        }
    }
}

fn name_of(columns: &Columns, target: &Target) -> String {
    match target.namespace() {
        "" => target.name().into(),
        namespace => column_name(columns.schema, namespace, target.name()),
    }
}

const MAX_COLUMNS: usize = 300;
const ROWS_LOOKED_AT: usize = 1000;
const SAMPLES: usize = 3;
const SAMPLE_CHARS: usize = 24;

#[cfg(test)]
mod tests {
    use mdoc_core::{Catalog, MDL_DOCTYPE};

    use super::*;
    use crate::Mapping;

    #[test]
    fn the_first_300_columns_are_outlined() {
        let catalog = Catalog::built_in().unwrap();
        let mapping = Mapping::default();
        let columns = Columns::new(catalog.get(MDL_DOCTYPE).unwrap(), &mapping).unwrap();
        let others: Vec<String> = (0..299).map(|number| format!("c{number}")).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("holder,family_name,{}\n", others.join(","))).unwrap();
        let source = Source::open(file.path(), &columns, &mapping, None).unwrap();
        let mut outline = Outline::default();
        outline.add_columns(&source, &columns);
        assert_eq!(outline.columns.len(), 300);
    }
}
