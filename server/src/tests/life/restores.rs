//! Backups and restores, done as the manual says.

use mdoc_authority::access::Principal;
use mdoc_authority::maintenance::{
    RestoreOrder, back_up, loss_lines, require_no_gap, restore, revoke_gap_copies,
};
use mdoc_authority::{Database, LostWith, Status};

use super::simulation::{Checked, Simulation, expect, licence_of, record};
use super::world::AT_THE_CA;

impl Simulation {
    pub fn back_up(&mut self) {
        let name = self.world.new_name("backup");
        let file = self.world.file(&name);
        let database = Database::open(&self.world.config()).unwrap();
        back_up(&database, &self.world.shared_clock(), &Principal::command(), &file).unwrap();
        self.backup = Some((file, self.model.stored.clone()));
    }

    pub async fn restore(&mut self, has_old_database: bool) -> Checked {
        // It is used once, since the database that it makes is another's predecessor.
        let Some((file, backed_up)) = self.backup.take() else { return Ok(()) };
        self.world.stop().await;
        let new_database = self.world.new_database();
        let old_database = std::mem::replace(&mut self.world.settings.database, new_database);
        self.world.write_config();

        let config = self.world.config();
        let clock = self.world.shared_clock();
        let operator = Principal::command();
        let order = || RestoreOrder {
            file: &file,
            old_database: has_old_database.then(|| old_database.clone().try_into().unwrap()),
            more_key_files: &self.world.retired_keys,
            report: None,
            dry_run: false,
        };
        // The stopped server's threads take a moment to let go of the old database.
        let mut outcome = restore(&config, &clock, &operator, order());
        for _ in 0..MAX_TRIES {
            if outcome
                .as_ref()
                .is_err_and(|failure| failure.code() == mdoc_core::ErrorCode::Conflict)
            {
                tokio::time::sleep(std::time::Duration::from_millis(20)).await;
                outcome = restore(&config, &clock, &operator, order());
            }
        }
        let restored = expect("a restore", true, outcome)?.unwrap();

        self.model.offers.clear();
        if has_old_database {
            self.world.start();
            self.mend(&restored.losses);
            return Ok(());
        }
        let database = Database::open(&config).unwrap();
        revoke_gap_copies(&database, &clock, &operator).unwrap();
        require_no_gap(&database, &clock, &operator, Some(restored.made_at)).unwrap();
        self.model.stored = backed_up;
        self.world.go_to_minute(AT_THE_CA);
        self.sign_crls_and_publish();
        self.world.start();
        Ok(())
    }

    /// The operator goes by the report alone. Whatever it leaves out then differs from the model.
    fn mend(&mut self, losses: &LostWith) {
        let subjects = self.world.subjects();
        let operator = Principal::command();
        for line in loss_lines(losses) {
            // The steady holder's copies are the checks' own, and are not kept.
            let Ok(holder) = line.holder.parse::<usize>() else { continue };
            let licence = self.model.stored.licences[holder].unwrap();
            match line.lost {
                "document" | "change" => {
                    subjects
                        .register
                        .put(&operator, &licence_of(holder), &record(licence.has_category_a))
                        .unwrap();
                    self.model.revoke_copies_of(holder);
                }
                "resumption" => drop(
                    subjects
                        .register
                        .set_status(&operator, &licence_of(holder), Status::Active.into())
                        .unwrap(),
                ),
                "device" => drop(self.model.stored.devices.remove(line.of)),
                _ => {
                    subjects.copies.revoke(&operator, &licence_of(holder), None).unwrap();
                    self.model.revoke_copies_of(holder);
                }
            }
        }
    }
}

const MAX_TRIES: usize = 100;
