//! A file of licences, and the import of it, with a pause in which a test can act.

use std::cell::Cell;
use std::rc::Rc;

use mdoc_core::MDL_NAMESPACE;
use mdoc_core::testing::{licence, licence_schema};
use mdoc_kit::Failure;
use mdoc_sheets::{Columns, Mapping};
use serde_json::{Value as Json, json};

use crate::access::Principal;
use crate::register::{Applied, ImportOrder, ImportPolicy, Missing, Progress};
use crate::testing::TestAuthority;

/// A holder, and how their row differs from the specimen. Their number is their id.
pub type Row<'a> = (&'a str, Json);

pub fn sync(missing: Missing) -> ImportPolicy<'static> {
    ImportPolicy { sync: Some(missing), ..ImportPolicy::default() }
}

pub fn active<'a>(holders: &[&'a str]) -> Vec<Row<'a>> {
    holders.iter().map(|holder| (*holder, json!({"status": "active"}))).collect()
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Moment {
    AfterSurvey,
    BeforeCommit,
}

impl TestAuthority {
    pub fn import(&self, rows: &[Row], policy: ImportPolicy) -> Applied {
        self.import_pausing(rows, policy, Moment::AfterSurvey, |_| ()).unwrap()
    }

    pub fn import_pausing(
        &self,
        rows: &[Row],
        policy: ImportPolicy,
        moment: Moment,
        act: impl FnOnce(&Self) + 'static,
    ) -> Result<Applied, Failure> {
        let line = |(holder, changes): &Row| {
            let mut row = licence(json!({"document_number": holder}))[MDL_NAMESPACE].take();
            row["holder"] = json!(holder);
            row.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
            format!("{row}\n")
        };
        let file = self.folder.path().join("extract.jsonl");
        std::fs::write(&file, rows.iter().map(line).collect::<String>()).unwrap();
        let server = self.clone();
        let pause = Pause { moment, act: Rc::new(Cell::new(Some(Box::new(move || act(&server))))) };
        let (schema, mapping) = (licence_schema(), Mapping::default());
        let order = ImportOrder {
            file: &file,
            name: &file,
            pictures: &mdoc_sheets::PictureSource::None,
            schema: &schema,
            columns: &Columns::new(&schema, &mapping).unwrap(),
            mapping: &mapping,
            policy,
            rejects: None,
            save_mapping: None,
            progress: &pause,
        };
        let outcome = self.register.import(&Principal::command(), order)?;
        assert!(outcome.findings.faults.is_empty(), "{:?}", outcome.findings.faults);
        Ok(outcome.applied)
    }
}

struct Pause {
    moment: Moment,
    act: Rc<Cell<Option<Action>>>,
}

type Action = Box<dyn FnOnce()>;

impl Progress for Pause {
    fn step(&self, name: &'static str) -> Box<dyn Fn(f64)> {
        let act = Rc::clone(&self.act);
        let run = move || act.take().into_iter().for_each(|act| act());
        match (name, self.moment) {
            ("Writing", Moment::AfterSurvey) => run(),
            ("Writing", Moment::BeforeCommit) => {
                return Box::new(move |share| _ = (share >= 1.0).then(&run));
            }
            _ => {}
        }
        Box::new(drop)
    }

    fn note(&self, _: &str) {}
}
