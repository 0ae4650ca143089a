//! One check or load of an upload, on a thread of its own.

use std::fs::File;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_kit::{Clock, Failure};
use mdoc_sheets::{Bundle, Columns, Outline, PictureSource};
use mdoc_store::{ConsoleRow, Store};
use parking_lot::Mutex;
use tempfile::TempDir;

use super::files::StoredFile;
use super::model::{Product, Stage, Upload};
use super::summary::UploadSummary;
use crate::access::Principal;
use crate::register::{DryRun, ImportOrder, ImportPolicy, Progress, Register};
use crate::time::later;

pub(super) struct Run {
    pub store: Arc<Store>,
    pub register: Arc<Register>,
    pub clock: Arc<dyn Clock>,
    pub principal: Principal,
    /// As it was when this run was given its turn.
    pub upload: Upload,
    /// With it the file is loaded, unless that would do more than this showed.
    pub load_within: Option<DryRun>,
}

/// What a run leaves beside its stage, also when it is stopped.
#[derive(Default)]
struct Leavings {
    outline: Outline,
    products: Vec<(Product, StoredFile)>,
}

impl Run {
    pub fn carry_out(self) {
        let progress = Watched::default();
        let mut leavings = Leavings::default();
        let stage = std::thread::scope(|threads| {
            let (_running, ended) = channel::<()>();
            let (this, progress) = (&self, &progress);
            threads.spawn(move || {
                while ended.recv_timeout(REPORT_EVERY) == Err(RecvTimeoutError::Timeout) {
                    this.report(progress);
                }
            });
            self.work(progress, &mut leavings).unwrap_or_else(|failure| match failure.code() {
                ErrorCode::OutcomeUnknown => {
                    Stage::Interrupted { was_loading: self.load_within.is_some() }
                }
                _ => Stage::Stopped(failure.to_string()),
            })
        });
        self.finish(&stage, &leavings);
    }

    pub fn stage_at_start(is_loading: bool, now: Timestamp) -> Stage {
        let alive_until = later(now, ALIVE_SECONDS);
        Stage::Running { is_loading, step: FIRST_STEP.into(), percent: 0, alive_until }
    }

    fn work(&self, progress: &Watched, leavings: &mut Leavings) -> Result<Stage, Failure> {
        let Upload { name, settings, ends_at, .. } = &self.upload;
        let name = Path::new(name);
        let generation = self.store.generation()?;
        let workplace = Workplace::new().map_err(Failure::internal)?;
        let mut file = workplace.path("upload");
        self.upload.file.to_disk(&self.store, &file, &progress.step(FIRST_STEP))?;

        let unreadable = |cause| Failure::malformed(cause).about(name);
        let mut pictures = PictureSource::None;
        if let Some(mut bundle) = Bundle::open(&file).map_err(unreadable)? {
            leavings.outline.tables.clone_from(&bundle.tables);
            file = workplace.path("table");
            bundle.unpack_table(settings.table.as_deref(), &file).map_err(unreadable)?;
            pictures = PictureSource::Bundle(Rc::new(bundle));
        }
        let mapping = &settings.mapping_for_page();
        let schema = self.register.document_type(mapping.doctype.as_deref().unwrap_or_default())?;
        let columns = &Columns::new(schema, mapping).map_err(Failure::malformed)?;
        let is_table = self.register.outline(&file, columns, mapping, &mut leavings.outline);

        let rejects = if is_table { Product::RejectsTable } else { Product::RejectsJson };
        let products = [rejects, Product::Report].map(|it| (it, workplace.path(it.file_name())));
        let [(_, rejects_file), (_, report_file)] = &products;
        let order = ImportOrder {
            file: &file,
            name,
            pictures: &pictures,
            schema,
            columns,
            mapping,
            policy: ImportPolicy {
                sync: settings.sync,
                max_affected: None,
                report: Some(report_file),
                within: self.load_within,
            },
            rejects: Some(rejects_file),
            save_mapping: None,
            progress,
        };
        let outcome = match self.load_within {
            Some(_) => self.register.import(&self.principal, order)?,
            None => self.register.try_upload(&self.principal, order)?,
        };

        let is_written = outcome.applied.is_written;
        let mut summary = Box::new(UploadSummary::of(outcome, generation, self.clock.now()));
        summary.is_of_refused_load = self.load_within.is_some() && !is_written;
        summary.notes = std::mem::take(&mut *progress.notes.lock());
        for (product, path) in products.iter().filter(|(_, path)| path.exists()) {
            // An import that is written must not be shown as one that failed.
            match StoredFile::from_disk(&self.store, path, *ends_at) {
                Ok(stored) => leavings.products.push((*product, stored)),
                Err(cause) => {
                    summary.notes.push(format!("{} is lost: {cause}.", product.file_name()))
                }
            }
        }
        Ok(if is_written { Stage::Loaded(summary) } else { Stage::Checked(summary) })
    }

    fn report(&self, progress: &Watched) {
        let (step, share) = *progress.current.lock();
        let stage = Stage::Running {
            is_loading: self.load_within.is_some(),
            step: step.into(),
            percent: (share * 100.0) as u8,
            alive_until: later(self.clock.now(), ALIVE_SECONDS),
        };
        let _ = self.change_if_ours(|upload| upload.stage = stage.clone());
    }

    fn finish(&self, stage: &Stage, Leavings { outline, products }: &Leavings) {
        let record = |upload: &mut Upload| {
            upload.stage = stage.clone();
            upload.outline = outline.clone();
            upload.products.clone_from(products);
        };
        let is_kept = (0..TRIES_TO_FINISH).find_map(|tries| {
            mdoc_service::database::pause(self.clock.wait(Duration::from_secs(tries)));
            self.change_if_ours(record)
        });
        match (is_kept, stage) {
            (Some(false), _) => products.iter().for_each(|(_, file)| file.delete(&self.store)),
            (Some(true), Stage::Loaded(_)) => self.upload.file.delete(&self.store),
            _ => {}
        }
    }

    /// The upload may have been discarded, or given to another run. `None` if the database fails.
    fn change_if_ours(&self, change: impl Fn(&mut Upload)) -> Option<bool> {
        let if_ours = |upload: &mut Upload| (upload.run == self.upload.run).then(|| change(upload));
        let changed = self.store.change_console_row(ConsoleRow::Upload, &self.upload.id, if_ours);
        changed.ok().map(|changed| changed.flatten().is_some())
    }
}

struct Watched {
    /// The step, and the share of it that is done.
    current: Arc<Mutex<(&'static str, f64)>>,
    notes: Mutex<Vec<String>>,
}

impl Default for Watched {
    fn default() -> Self {
        Self { current: Arc::new(Mutex::new((FIRST_STEP, 0.0))), notes: Mutex::default() }
    }
}

impl Progress for Watched {
    fn step(&self, name: &'static str) -> Box<dyn Fn(f64)> {
        let current = Arc::clone(&self.current);
        *current.lock() = (name, 0.0);
        Box::new(move |share| *current.lock() = (name, share))
    }

    fn note(&self, text: &str) {
        self.notes.lock().push(text.into());
    }
}

/// A folder that only this user can read, in which a run has its files in the clear.
struct Workplace {
    folder: TempDir,
    /// It tells a folder in use from one that a killed server has left.
    _lock: File,
}

impl Workplace {
    fn new() -> std::io::Result<Self> {
        Self::remove_abandoned();
        let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
        let folder = tempfile::Builder::new().prefix(PREFIX).permissions(private).tempdir()?;
        let lock = File::open(folder.path())?;
        lock.lock()?;
        Ok(Self { folder, _lock: lock })
    }

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.folder.path().join(name)
    }

    fn remove_abandoned() {
        for entry in std::fs::read_dir(std::env::temp_dir()).into_iter().flatten().flatten() {
            let is_ours = entry.file_name().to_string_lossy().starts_with(PREFIX);
            // One that has no file yet may be about to be locked.
            let was_used = || entry.path().join("upload").exists();
            if is_ours
                && was_used()
                && File::open(entry.path()).is_ok_and(|it| it.try_lock().is_ok())
            {
                let _ = std::fs::remove_dir_all(entry.path());
            }
        }
    }
}

/// On each replica.
pub(crate) const RUNS_AT_ONCE: usize = 2;
const FIRST_STEP: &str = "Opening";
const REPORT_EVERY: Duration = Duration::from_secs(1);
const ALIVE_SECONDS: i64 = 60;
const TRIES_TO_FINISH: u64 = 10;
const PREFIX: &str = "mdoc-upload-";
