//! Loading a file: check every row, and only then write.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use mdoc_kit::Clock;
use mdoc_kit::command::Failure;

use super::validation::Validator;
use crate::sheets::{Fault, Row, RowReader, Source, Verdict};
use crate::store::{
    Counts, HolderId, Import, LEASE_SECONDS, Spool, Status, StatusDifference, Store, pause,
};

pub struct Checked<'a> {
    spool: Spool<'a>,
    doc_type: &'a str,
    /// By row.
    pub faults: BTreeMap<u32, Vec<Fault>>,
}

/// Reads the whole file, and touches no table. It fails if the file cannot be read to its end.
pub fn check<'a>(
    store: &'a Store,
    validator: &Validator<'a>,
    source: &Source,
    reader: &mut RowReader,
    progress: &dyn Fn(f64),
) -> Result<Checked<'a>, Failure> {
    loop {
        let mut checked = Checked {
            spool: Spool::new(store)?,
            doc_type: validator.schema.id(),
            faults: BTreeMap::new(),
        };
        let mut verdict = Ok(Verdict::GoOn);
        let reading = source.each_row(&mut |row| {
            progress(row.progress);
            verdict = checked.add(&row, reader, validator).map(|()| reader.verdict(false));
            if matches!(verdict, Ok(Verdict::GoOn)) {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        reading.map_err(Failure::input)?;
        match verdict
            .map(|so_far| if so_far == Verdict::GoOn { reader.verdict(true) } else { so_far })?
        {
            Verdict::GoOn => return checked.finish(),
            Verdict::StartAgain => {}
            Verdict::Stop(cause) => return Err(Failure::Input(cause)),
        }
    }
}

impl Checked<'_> {
    pub fn good_rows(&self) -> usize {
        self.spool.rows()
    }

    /// Stages the good rows under `import`; without one, only counts what that would do.
    pub fn write(
        &self,
        store: &Store,
        import: Option<&Import>,
        clock: &dyn Clock,
        progress: &dyn Fn(f64),
    ) -> Result<(Counts, Vec<StatusDifference>), Failure> {
        let (mut counts, mut differences) = (Counts::default(), Vec::new());
        while counts.total() < self.good_rows() {
            differences.extend(store.stage(
                import,
                (self.doc_type, &self.spool),
                &mut counts,
                clock.now(),
            )?);
            progress(counts.total() as f64 / self.good_rows() as f64);
        }
        differences.sort_by_key(|difference| difference.row);
        Ok((counts, differences))
    }

    fn add(
        &mut self,
        row: &Row,
        reader: &mut RowReader,
        validator: &Validator,
    ) -> Result<(), Failure> {
        let mut read =
            reader.read(row, |namespaces| validator.read(namespaces)).map_err(Failure::input)?;
        let holder = read.holder.as_deref().and_then(HolderId::new);
        let status = read.status.as_deref().and_then(|word| {
            Status::ALL.into_iter().find(|status| word.trim().eq_ignore_ascii_case(status.name()))
        });
        read.faults.extend(
            read.holder
                .filter(|_| holder.is_none())
                .map(|id| Fault::new(row.number, "holder", &id, HolderId::RULE.into())),
        );
        let rule = "must be active, suspended or revoked";
        read.faults.extend(
            read.status
                .filter(|_| status.is_none())
                .map(|word| Fault::new(row.number, "status", &word, rule.into())),
        );
        // A bad row goes in too, since it makes another row of its holder doubtful.
        holder
            .map(|holder| self.spool.push(row.number, &holder, status, read.record))
            .transpose()?;
        if let Some(first) = self
            .faults
            .values()
            .next()
            .and_then(|faults| faults.first())
            .filter(|_| self.faults.len() > MAX_BAD_ROWS)
        {
            return Err(Failure::Refused(format!(
                "more than {MAX_BAD_ROWS} rows are bad, so nothing is written. The first is {first}"
            )));
        }
        self.faults.extend((!read.faults.is_empty()).then_some((row.number, read.faults)));
        Ok(())
    }

    fn finish(mut self) -> Result<Self, Failure> {
        self.spool.sort(|holder, rows| {
            for &row in rows {
                let other = rows.iter().find(|&&other| other != row).unwrap_or(&row);
                self.faults.entry(row).or_default().push(Fault::new(
                    row,
                    "holder",
                    holder.as_str(),
                    format!("is in row {other} too; a file has one row for each holder"),
                ));
            }
        })?;
        self.spool.retain(|row| !self.faults.contains_key(&row));
        Ok(self)
    }
}

/// Runs `work` as the one import, and makes what it staged visible if it succeeds.
pub fn exclusively<T>(
    store: &Store,
    clock: &dyn Clock,
    work: impl FnOnce(&Import) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let import = take_turn(store, clock)?;
    let outcome = std::thread::scope(|threads| {
        let ((_running, ended), import) = (channel::<()>(), &import);
        // Opening a workbook or sorting can take longer than the lease.
        threads.spawn(move || {
            while ended.recv_timeout(RENEWAL) == Err(RecvTimeoutError::Timeout) {
                let _ = store.renew_import(import, clock.now());
            }
        });
        store.keys_in_use()?;
        work(import)
    });
    let ended = store.end_import(&import, outcome.is_ok());
    // Should this fail, the server's job or the next import goes on with it.
    while store.tidy_import(clock.now()).unwrap_or(false) {}
    outcome.and_then(|value| Ok(ended.map(|()| value)?))
}

/// Waits long enough for the lease of an import that was killed to run out.
fn take_turn(store: &Store, clock: &dyn Clock) -> Result<Import, Failure> {
    for _ in 0..LEASE_SECONDS + 3 {
        match store.begin_import(clock.now())? {
            Some(import) => return Ok(import),
            None => pause(clock.wait(Duration::from_secs(1))),
        }
    }
    Err(Failure::refused(
        "another import, or a rotation of the data key, is running; try again when it has ended",
    ))
}

const MAX_BAD_ROWS: usize = 100_000;
const RENEWAL: Duration = Duration::from_secs(3);
