//! What an import does to each document, and the sums of that.

use crate::model::{HolderId, Status};

pub struct Effect {
    pub holder: HolderId,
    /// `None` for a holder who is not in the file.
    pub row: Option<u32>,
    /// `None` for a new document.
    pub status_before: Option<Status>,
    pub status: Status,
    /// What the file says, if the document does not get that.
    pub status_not_applied: Option<Status>,
    /// Whether the status stays, but its reason or its end does not.
    pub has_new_particulars: bool,
    /// The namespace and identifier of each element that changes.
    pub changed: Vec<(String, String)>,
    /// Those of them that the record loses.
    pub removed: Vec<(String, String)>,
    /// Whether the holder was in the last sync's file, and is not in this one.
    pub is_newly_missing: bool,
    /// How many live copies it revokes.
    pub copies_ended: usize,
    /// Whether someone else has written or erased it since the import began, so that it is left alone.
    pub is_overtaken: bool,
    /// Whether its row in a sync's file is bad, so that it is left alone.
    pub is_rejected: bool,
}

impl Effect {
    pub(super) fn none(holder: HolderId, row: Option<u32>, status: Status) -> Self {
        Self {
            holder,
            row,
            status_before: Some(status),
            status,
            status_not_applied: None,
            has_new_particulars: false,
            changed: Vec::new(),
            removed: Vec::new(),
            is_newly_missing: false,
            copies_ended: 0,
            is_overtaken: false,
            is_rejected: false,
        }
    }

    /// What becomes of an existing document when the row that would have had this effect is bad.
    pub(super) fn of_bad_row(self) -> Option<Self> {
        let kept = self.status_before?;
        let in_file = self.status_not_applied.or(self.new_status());
        Some(Self {
            status_not_applied: in_file.filter(|status| *status != kept),
            is_rejected: true,
            ..Self::none(self.holder, self.row, kept)
        })
    }

    /// The status that an existing document gets in place of another.
    pub fn new_status(&self) -> Option<Status> {
        self.status_before.filter(|before| *before != self.status).map(|_| self.status)
    }

    /// Whether it is of the kind that a damaged file would have for everyone.
    pub fn is_guarded(&self) -> bool {
        self.new_status().is_some() || self.is_newly_missing || self.copies_ended > 0
    }
}

#[derive(Debug, Default, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct ImportCounts {
    /// These four are of the file's good rows, by what becomes of their records.
    pub new: usize,
    pub changed: usize,
    pub unchanged: usize,
    pub overtaken: usize,

    pub suspended: usize,
    pub resumed: usize,
    pub revoked: usize,
    /// Documents whose holders are not in the file.
    pub missing: usize,
    /// Documents that [`Effect::is_guarded`].
    pub affected: usize,
}

impl ImportCounts {
    pub(super) fn add(&mut self, effect: &Effect) {
        *match effect {
            Effect { row: None, is_overtaken: true, .. } => return,
            Effect { row: None, .. } => &mut self.missing,
            Effect { is_overtaken: true, .. } => &mut self.overtaken,
            Effect { status_before: None, .. } => &mut self.new,
            Effect { changed, .. } if changed.is_empty() => &mut self.unchanged,
            _ => &mut self.changed,
        } += 1;
        if let Some(status) = effect.new_status() {
            *self.of_status(status) += 1;
        }
        self.affected += usize::from(effect.is_guarded());
    }

    pub(super) fn of_status(&mut self, status: Status) -> &mut usize {
        match status {
            Status::Active => &mut self.resumed,
            Status::Suspended => &mut self.suspended,
            Status::Revoked => &mut self.revoked,
        }
    }

    /// Each with its name in reports and in the audit log.
    pub fn named(&self) -> [(&'static str, usize); 9] {
        [
            ("new", self.new),
            ("changed", self.changed),
            ("unchanged", self.unchanged),
            ("overtaken", self.overtaken),
            ("suspended", self.suspended),
            ("resumed", self.resumed),
            ("revoked", self.revoked),
            ("missing", self.missing),
            ("affected", self.affected),
        ]
    }
}
