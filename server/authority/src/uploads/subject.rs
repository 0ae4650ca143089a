//! What staff can do with an upload.

use std::sync::Arc;

use mdoc_core::encoding::printable;
use mdoc_crypto::{KeyError, random_token};
use mdoc_kit::Clock;
use mdoc_sheets::Columns;
use mdoc_store::{ConsoleRow, Store};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::files::{IncomingFile, MAX_UPLOAD_BYTES, StoredFile};
use super::model::{Product, Stage, Upload, UploadSettings};
use super::run::Run;
use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;
use crate::register::{DryRun, Register};
use crate::time::{DAY, later};

pub struct Uploads {
    store: Arc<Store>,
    gate: Gate,
    register: Arc<Register>,
    turns: Arc<Semaphore>,
    clock: Arc<dyn Clock>,
}

impl Uploads {
    pub(crate) fn new(
        register: &Arc<Register>,
        turns: &Arc<Semaphore>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            store: Arc::clone(&database.store),
            gate: Gate::new(database, clock),
            register: Arc::clone(register),
            turns: Arc::clone(turns),
            clock: Arc::clone(clock),
        }
    }

    pub fn begin_file(&self, principal: &Principal) -> Result<IncomingFile, Refusal> {
        self.gate.enter(principal, Operation::TRY_UPLOAD).authorize()?;
        let is_open = |upload: &&Upload| {
            upload.owner == principal.identity() && !matches!(upload.stage, Stage::Loaded(_))
        };
        if self.list(principal)?.iter().filter(is_open).count() >= MAX_OPEN {
            return Err(Refusal::Conflict(format!(
                "you have {MAX_OPEN} uploads that are not loaded; discard one first"
            )));
        }
        Ok(IncomingFile::new(later(self.clock.now(), DAY))?)
    }

    pub fn add_part(&self, mut file: IncomingFile, part: &[u8]) -> Result<IncomingFile, Refusal> {
        if file.bytes() + part.len() as u64 > MAX_UPLOAD_BYTES {
            return Err(Refusal::TooLarge(MAX_UPLOAD_BYTES as usize));
        }
        Ok(file.add(&self.store, part).map(|()| file)?)
    }

    /// For one that was cut short, or came twice.
    pub fn abandon_file(&self, file: IncomingFile) {
        self.delete_later(vec![file.stored]);
    }

    /// Keeps a file that has come whole, and starts its dry run. Gives its id.
    pub fn add(
        &self,
        principal: &Principal,
        (name, file): (&str, IncomingFile),
        settings: UploadSettings,
    ) -> Result<String, Refusal> {
        self.authorize(principal, &settings)?;
        let turn = self.take_turn();
        let now = self.clock.now();
        let upload = Upload {
            id: random_token()?,
            name: printable(name).chars().take(MAX_NAME_CHARS).collect(),
            sent_by: principal.actor().unwrap_or_default(),
            owner: principal.identity(),
            sent_at: now,
            ends_at: file.ends_at,
            file: file.stored,
            settings,
            run: 0,
            // A large file must not have to be sent again for that.
            stage: turn.as_ref().map_or_else(
                |busy| Stage::Stopped(busy.to_string()),
                |_| Run::stage_at_start(false, now),
            ),
            outline: Default::default(),
            products: Vec::new(),
        };
        let id = upload.id.clone();
        self.store.add_console_row(ConsoleRow::Upload, &id, &upload, upload.ends_at)?;
        turn.ok().map(|turn| self.start(principal, upload, None, turn)).transpose()?;
        Ok(id)
    }

    /// The principal's own, or for an administrator all. The newest comes first.
    pub fn list(&self, principal: &Principal) -> Result<Vec<Upload>, Refusal> {
        self.gate.enter(principal, Operation::VIEW_UPLOADS).authorize()?;
        let now = self.clock.now();
        let mut all: Vec<Upload> = self.store.console_rows(ConsoleRow::Upload, now)?;
        all.retain(|upload| may_see(principal, upload));
        all.sort_by_key(|upload| std::cmp::Reverse(upload.sent_at));
        Ok(all.into_iter().map(|upload| upload.seen_at(now)).collect())
    }

    pub fn get(&self, principal: &Principal, id: &str) -> Result<Upload, Refusal> {
        self.gate.enter(principal, Operation::VIEW_UPLOADS).authorize()?;
        let now = self.clock.now();
        let found: Option<Upload> = self.store.console_row(ConsoleRow::Upload, id, now)?;
        let found = found.filter(|upload| may_see(principal, upload));
        found.map(|upload| upload.seen_at(now)).ok_or_else(no_upload)
    }

    /// Another dry run. `seen` is the run that its caller was shown.
    pub fn check(
        &self,
        principal: &Principal,
        (id, seen): (&str, u32),
        settings: UploadSettings,
    ) -> Result<(), Refusal> {
        self.authorize(principal, &settings)?;
        self.get(principal, id)?;
        self.run_again(principal, (id, seen), settings, None)
    }

    /// Loads the good rows, unless that would do more than the dry run showed. If it affected more documents than
    /// the guard allows, `accepted` must be their number.
    pub fn load(
        &self,
        principal: &Principal,
        (id, seen): (&str, u32),
        accepted: Option<usize>,
    ) -> Result<(), Refusal> {
        let upload = self.get(principal, id)?;
        self.authorize(principal, &upload.settings)?;
        let summary = match upload.stage {
            Stage::Checked(summary) if upload.run == seen && summary.can_be_loaded() => summary,
            _ => return Err(Refusal::PreconditionFailed),
        };
        let dry_run = DryRun { counts: summary.counts, generation: summary.generation };
        dry_run.check_current(self.store.generation()?)?;
        let affected = summary.counts.affected;
        if summary.passed_limit.is_some() && accepted != Some(affected) {
            return Err(Refusal::BadValue(format!(
                "to load a file that affects so many documents, type their number, which is {affected}"
            )));
        }
        self.run_again(principal, (id, seen), upload.settings, Some(dry_run))
    }

    pub fn discard(&self, principal: &Principal, id: &str) -> Result<(), Refusal> {
        self.gate.enter(principal, Operation::DISCARD_UPLOAD).run(|| {
            let upload = self.get(principal, id)?;
            if matches!(upload.stage, Stage::Running { is_loading: true, .. }) {
                return Err(Refusal::Conflict(
                    "the file is being loaded; wait until that ends".into(),
                ));
            }
            self.store.delete_console_row(ConsoleRow::Upload, id)?;
            let products = upload.products.into_iter().map(|(_, file)| file);
            self.delete_later(products.chain([upload.file]).collect());
            Ok(())
        })
    }

    /// Records the download. [`Uploads::part`] then gives its content.
    pub fn download(
        &self,
        principal: &Principal,
        id: &str,
        file_name: &str,
    ) -> Result<(Product, StoredFile), Refusal> {
        self.gate.enter(principal, Operation::DOWNLOAD_RESULT).about("file", file_name).run(|| {
            let mut products = self.get(principal, id)?.products.into_iter();
            let found = products.find(|(product, _)| product.file_name() == file_name);
            found.ok_or_else(|| Refusal::NotFound("the upload's last run made no such file".into()))
        })
    }

    pub fn part(&self, file: &StoredFile, number: u32) -> Result<Vec<u8>, Refusal> {
        file.part(&self.store, number)?.ok_or_else(no_upload)
    }

    fn authorize(&self, principal: &Principal, settings: &UploadSettings) -> Result<(), Refusal> {
        let needed = match settings.sync {
            Some(_) => &[Operation::SYNC, Operation::TRY_SYNC][..],
            None => &[Operation::IMPORT],
        };
        for operation in needed {
            self.gate.enter(principal, *operation).authorize()?;
        }
        let mapping = settings.mapping_for_page();
        let schema = self.register.document_type(mapping.doctype.as_deref().unwrap_or_default())?;
        Columns::new(schema, &mapping).map(drop).map_err(Refusal::BadValue)
    }

    fn run_again(
        &self,
        principal: &Principal,
        (id, seen): (&str, u32),
        settings: UploadSettings,
        load_within: Option<DryRun>,
    ) -> Result<(), Refusal> {
        let turn = self.take_turn()?;
        let now = self.clock.now();
        let begin = |upload: &mut Upload| {
            let stage = upload.clone().seen_at(now).stage;
            if upload.run != seen || matches!(stage, Stage::Running { .. } | Stage::Loaded(_)) {
                return None;
            }
            upload.run += 1;
            upload.settings = settings.clone();
            upload.stage = Run::stage_at_start(load_within.is_some(), now);
            Some((std::mem::take(&mut upload.products), upload.clone()))
        };
        let begun = self.store.change_console_row(ConsoleRow::Upload, id, begin)?;
        let (outdated, upload) = begun.ok_or_else(no_upload)?.ok_or(Refusal::PreconditionFailed)?;
        self.delete_later(outdated.into_iter().map(|(_, file)| file).collect());
        self.start(principal, upload, load_within, turn)
    }

    fn take_turn(&self) -> Result<OwnedSemaphorePermit, Refusal> {
        Arc::clone(&self.turns).try_acquire_owned().map_err(|_| {
            Refusal::Conflict("the server is busy with other files; try again in a moment".into())
        })
    }

    fn start(
        &self,
        principal: &Principal,
        upload: Upload,
        load_within: Option<DryRun>,
        turn: OwnedSemaphorePermit,
    ) -> Result<(), Refusal> {
        let run = Run {
            store: Arc::clone(&self.store),
            register: Arc::clone(&self.register),
            clock: Arc::clone(&self.clock),
            principal: principal.clone(),
            upload,
            load_within,
        };
        let thread = std::thread::Builder::new().name("upload".into()).stack_size(STACK_BYTES);
        let started = thread.spawn(move || {
            let _held = turn;
            run.carry_out();
        });
        Ok(started.map(drop).map_err(KeyError::other)?)
    }

    /// A large file takes longer to delete than a request may.
    fn delete_later(&self, files: Vec<StoredFile>) {
        let store = Arc::clone(&self.store);
        let delete = move || files.iter().for_each(|file| file.delete(&store));
        let _ = std::thread::Builder::new().name("upload".into()).spawn(delete);
    }
}

/// Its bad rows are on its page, and the right to write is no right to read.
fn may_see(principal: &Principal, upload: &Upload) -> bool {
    upload.owner == principal.identity() || principal.may(Operation::VIEW_OTHERS_UPLOADS)
}

fn no_upload() -> Refusal {
    Refusal::NotFound(
        "there is no such upload; it may have been discarded, or be over a day old".into(),
    )
}

/// For each key or person.
const MAX_OPEN: usize = 10;
const MAX_NAME_CHARS: usize = 200;
/// As much as the command has.
const STACK_BYTES: usize = 8 << 20;

#[cfg(test)]
mod tests {
    use mdoc_core::MDL_DOCTYPE;
    use mdoc_sheets::Mapping;

    use super::{Stage, UploadSettings};
    use crate::testing::TestAuthority;

    #[test]
    fn a_third_file_is_kept_but_not_checked_while_two_have_their_turn() {
        let server = TestAuthority::on_sqlite();
        let uploads = &server.uploads;
        let operator = server.operator();
        let mapping = Mapping { doctype: Some(MDL_DOCTYPE.into()), ..Mapping::default() };
        let settings = UploadSettings { mapping, ..UploadSettings::default() };
        let [first, _second] = [(); 2].map(|()| uploads.take_turn().unwrap());

        let file = uploads.begin_file(&operator).unwrap();
        let id = uploads.add(&operator, ("third.csv", file), settings.clone()).unwrap();
        let stage = uploads.get(&operator, &id).unwrap().stage;
        assert!(matches!(stage, Stage::Stopped(cause) if cause.contains("busy")));
        let refusal = uploads.check(&operator, (&id, 0), settings).unwrap_err();
        assert!(refusal.to_string().contains("busy"), "{refusal}");
        drop(first);
        assert!(uploads.take_turn().is_ok());
    }
}
