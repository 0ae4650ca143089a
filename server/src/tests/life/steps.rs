//! Doing an event to the world and to the model. The CA's are in `ca_steps`, the apps' in `offers`, and restores in `restores`.

use std::time::Duration;

use mdoc_authority::access::Principal;
use mdoc_authority::health::State;
use mdoc_authority::keys::DataKeyRotation;
use mdoc_authority::register::{ImportOrder, ImportPolicy, Missing, Silent};
use mdoc_authority::testing::new_key;
use mdoc_authority::wallets::EnrollmentOrder;
use mdoc_authority::{Database, Job, Status};
use mdoc_core::testing::licence_schema;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_crypto::Curve;
use mdoc_crypto::x509::Profile;
use mdoc_sheets::{Columns, Mapping};
use serde_json::json;

use super::event::{Event, HOLDERS, Row};
use super::simulation::{Checked, Copy, STEADY, Simulation, Wallet, expect, licence_of, record};
use super::world::{AT_THE_CA, AT_THE_CHECKS, AT_THE_DESK, apart};

impl Simulation {
    pub async fn step(&mut self, event: Event) -> Checked {
        self.world.go_to_minute(AT_THE_DESK);
        if std::mem::take(&mut self.world.settings.is_broken) {
            self.world.settings.hides_categories = self.model.hides_categories;
            self.world.write_config();
            self.world.settle().await;
        }
        self.act(event).await?;
        self.world.go_to_minute(AT_THE_CHECKS);
        self.world.settle().await;
        self.check_everything()
            .await
            .map_err(|fault| format!("after {event:?}, at {}: {fault}", self.world.now()))
    }

    async fn act(&mut self, event: Event) -> Checked {
        match event {
            Event::Wait { days } => return self.wait(days).await,
            Event::Sync(rows) => self.sync(rows),
            Event::Put { holder, has_category_a } => self.put(holder, has_category_a),
            Event::SetStatus { holder, status } => return self.set_status(holder, status),
            Event::Reissue { holder } => self.reissue(holder),
            Event::Erase { holder } => return self.erase(holder),
            Event::Enrol { wallet, holder } => return self.enrol(wallet, holder).await,
            Event::Fetch { wallet } => return self.fetch(wallet).await,
            Event::ToggleOnline { wallet } => {
                self.wallets[wallet].iter_mut().for_each(|it| it.is_online ^= true)
            }
            Event::RevokeDevice { wallet } => self.revoke_device(wallet),
            Event::LoseAnswers { wallet, call, count } => {
                return self.lose_answers(wallet, call, count).await;
            }
            Event::Offer { app, holder } => return self.offer(app, holder).await,
            Event::Accept { app } => return self.accept(app).await,
            Event::Refresh { app } => return self.refresh(app).await,
            Event::RevokeApp { app } => self.revoke_app(app),
            Event::Reload { hides_categories, is_broken } => {
                self.reload(hides_categories, is_broken)
            }
            Event::Restart => {
                self.world.stop().await;
                self.world.start();
            }
            Event::RotateDataKey => self.rotate_data_key(),
            Event::BackUp => self.back_up(),
            Event::Restore { has_old_database } => return self.restore(has_old_database).await,
            at_the_ca => {
                self.world.go_to_minute(AT_THE_CA);
                return self.act_at_the_ca(at_the_ca).await;
            }
        }
        Ok(())
    }

    /// Health is asked at least every 29 days, and must see each failure coming.
    async fn wait(&mut self, mut days: u32) -> Checked {
        let mut before = self.check_health().await?;
        while days > 0 {
            let stride = days.min(29);
            days -= stride;
            self.world.clock.advance(Duration::from_hours(24 * u64::from(stride)));
            let after = self.check_health().await?;
            for (capability, state) in &after.capabilities {
                if *state == State::Failing && before.state_of(*capability) < State::AtRisk {
                    return Err(format!(
                        "{capability:?} fails at {}, and was not at risk {stride} days before",
                        after.at
                    ));
                }
            }
            before = after;
        }
        Ok(())
    }

    fn sync(&mut self, rows: [Option<Row>; HOLDERS]) {
        let line = |holder: String, Row { is_suspended, has_category_a }| {
            let mut row = record(has_category_a)[MDL_NAMESPACE].take();
            row["holder"] = json!(holder);
            row["status"] = json!(if is_suspended { "suspended" } else { "active" });
            format!("{row}\n")
        };
        let mut text = line(STEADY.into(), Row { is_suspended: false, has_category_a: true });
        text.extend(
            rows.iter()
                .enumerate()
                .filter_map(|(holder, row)| Some(line(holder.to_string(), (*row)?))),
        );
        let file = self.world.file("extract.jsonl");
        std::fs::write(&file, text).unwrap();

        let schema = licence_schema();
        let mapping = Mapping::default();
        let order = ImportOrder {
            file: &file,
            name: &file,
            pictures: &mdoc_sheets::PictureSource::None,
            schema: &schema,
            columns: &Columns::new(&schema, &mapping).unwrap(),
            mapping: &mapping,
            policy: ImportPolicy { sync: Some(Missing::Suspend), ..ImportPolicy::default() },
            rejects: None,
            save_mapping: None,
            progress: &Silent,
        };
        let outcome = self.world.subjects().register.import(&Principal::command(), order).unwrap();
        assert!(outcome.applied.is_written, "{:?}", outcome.findings.faults);
        self.model.sync(rows);
    }

    fn put(&mut self, holder: usize, has_category_a: bool) {
        let register = &self.world.subjects().register;
        register.put(&Principal::command(), &licence_of(holder), &record(has_category_a)).unwrap();
        self.model.put(holder, has_category_a);
    }

    fn set_status(&mut self, holder: usize, status: Status) -> Checked {
        let licence = self.model.stored.licences[holder];
        let is_allowed =
            licence.is_some_and(|it| it.status != Status::Revoked || status == Status::Revoked);
        let outcome = self.world.subjects().register.set_status(
            &Principal::command(),
            &licence_of(holder),
            status.into(),
        );
        self.model.set_status(holder, status, false);
        expect("setting a status", is_allowed, outcome).map(drop)
    }

    fn reissue(&mut self, holder: usize) {
        let Some(licence) =
            self.model.stored.licences[holder].as_mut().filter(|it| it.status == Status::Revoked)
        else {
            return;
        };
        let register = &self.world.subjects().register;
        register
            .reissue(
                &Principal::command(),
                &licence_of(holder),
                &record(licence.has_category_a),
                false,
            )
            .unwrap();
        licence.status = Status::Active;
    }

    fn erase(&mut self, holder: usize) -> Checked {
        let outcome = self.world.subjects().register.erase_holder(
            &Principal::command(),
            &holder.to_string(),
            None,
        );
        expect("an erasure", self.model.stored.licences[holder].is_some(), outcome)?;
        self.model.erase(holder);
        Ok(())
    }

    /// The app is given the root that is in use.
    pub async fn enrol(&mut self, wallet: usize, holder: usize) -> Checked {
        let is_in_force = self.model.is_in_force(holder);
        let Some(root) = self.model.tls_root(self.world.now()).filter(|_| is_in_force) else {
            return Ok(());
        };
        let devices = &self.world.subjects().devices;
        let invitation = devices
            .invite(&Principal::command(), &holder.to_string(), &EnrollmentOrder::default())
            .unwrap();
        let key = new_key(Curve::P256);
        let enrol = async || {
            self.holder_builder(root, &key)
                .enroll(&self.world.issuer_url, &invitation.code, None)
                .await
        };
        let enrolled = self.despite_losses(enrol).await;
        let enrollment = expect("an enrolment", true, enrolled)?.unwrap().enrollment();
        self.revoke_device(wallet);
        self.model.stored.devices.insert(enrollment.device_id().into(), holder);
        self.wallets[wallet] =
            Some(Wallet { key, enrollment, first_root: root, newest_root: root, is_online: true });
        Ok(())
    }

    pub async fn fetch(&mut self, wallet: usize) -> Checked {
        let Some((device, holder)) = self.check_wallet(wallet).await? else { return Ok(()) };
        let now = self.world.now();
        let is_in_force = self.model.is_in_force(holder);
        let should_work = is_in_force && self.model.can_sign_copies(now);
        let state = self.wallets[wallet].as_ref().unwrap();
        // It verifies what it fetches, and is not given the roots before its first.
        let may_lack_root = self
            .model
            .live(Profile::DocumentSigner, now)
            .any(|it| !(state.first_root..=state.newest_root).contains(&it.root));
        if should_work && may_lack_root {
            return Ok(());
        }
        let keys = [new_key(Curve::P256).public_key().clone()];
        let fetched =
            self.despite_losses(async || device.fetch_mdocs(MDL_DOCTYPE, &keys).await).await;
        let Some(mut copies) = expect("fetching a copy", should_work, fetched)? else {
            return Ok(());
        };

        self.keep_copy(copies.remove(0), holder, device.enrollment().device_id()).await
    }

    pub async fn keep_copy(&mut self, bytes: Vec<u8>, holder: usize, device: &str) -> Checked {
        let (signer, end) = self.note_issued(&bytes).await?;
        self.model.stored.live_copies.insert(self.copies.len(), (holder, device.into()));
        self.copies.push(Copy { bytes, signer, end });
        Ok(())
    }

    fn revoke_device(&mut self, wallet: usize) {
        if let Some(id) =
            self.wallets[wallet].as_ref().map(|it| it.enrollment.device_id().to_owned())
        {
            self.revoke_by_id(&id);
        }
    }

    pub fn revoke_by_id(&mut self, id: &str) {
        if let Some(holder) = self.model.stored.devices.get(id) {
            self.world
                .subjects()
                .devices
                .revoke(&Principal::command(), &holder.to_string(), id)
                .unwrap();
            self.model.revoke_device(id);
        }
    }

    fn reload(&mut self, hides_categories: bool, is_broken: bool) {
        self.world.settings.hides_categories = hides_categories;
        self.world.settings.is_broken = is_broken;
        self.world.write_config();
        if !is_broken {
            self.model.hides_categories = hides_categories;
        }
    }

    fn rotate_data_key(&mut self) {
        let config = self.world.config();
        let clock = self.world.shared_clock();
        let jobs = &self.world.subjects().jobs;
        let retired = apart(|| {
            let rotation = DataKeyRotation {
                database: &Database::open(&config).unwrap(),
                clock: &clock,
                key_file: &config.database.data_key_file,
                catalog: &config.catalog().unwrap(),
                wait: &|_| mdoc_net::block_on(jobs.run(Job::FollowDataKey)).unwrap().unwrap(),
                progress: &|_| (),
            };
            let (id, _) = rotation.run(&Principal::command()).unwrap();
            rotation.retire_all_but(&id).unwrap()
        });
        self.world.retired_keys.extend(retired);
    }
}
