//! The events of apps that speak OpenID4VCI.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::SignedDuration;
use mdoc_authority::access::Principal;
use mdoc_authority::openid4vci::OfferOrder;
use mdoc_authority::testing::new_key;
use mdoc_client::openid4vci::{Grant, Receiver};
use mdoc_core::MDL_DOCTYPE;
use mdoc_crypto::{Curve, Signer};
use serde_json::json;

use super::event::HOLDERS;
use super::simulation::{AppsGrant, Checked, Simulation, expect, licence_of};

impl Simulation {
    pub async fn offer(&mut self, app: usize, holder: usize) -> Checked {
        // Off the hour, so that its end falls on no event.
        let order = OfferOrder { has_tx_code: true, ttl_seconds: Some(30 * 86_400 - 90) };
        let made = self
            .world
            .subjects()
            .offers
            .make(&Principal::command(), &licence_of(holder), &order)
            .await;
        let should_work =
            self.model.is_in_force(holder) && self.model.can_sign_copies(self.world.now());
        if let Some(offer) = expect("making an offer", should_work, made)? {
            self.model.offers.insert(offer.id.clone(), (holder, offer.expires_at));
            self.apps[app].offer = Some(offer);
        }
        Ok(())
    }

    pub async fn accept(&mut self, app: usize) -> Checked {
        let Some(made) = &self.apps[app].offer else { return Ok(()) };
        let now = self.world.now();
        let open = self
            .model
            .offers
            .get(&made.id)
            .filter(|(holder, end)| now < *end && self.model.is_in_force(*holder));
        let holder = open.map(|(holder, _)| *holder);
        let key = new_key(Curve::P256);
        let receiver = self.receiver(&key);
        let redeemed = async {
            receiver.redeem(&receiver.open(&made.link).await?, made.tx_code.as_deref()).await
        };
        let Some((grant, holder)) =
            expect("accepting an offer", holder.is_some(), redeemed.await)?.zip(holder)
        else {
            return Ok(());
        };

        self.model.offers.remove(&made.id);
        let mut devices = self.devices_of(holder).into_iter();
        let device = devices
            .find(|id| !self.model.stored.devices.contains_key(id))
            .ok_or("a wallet is not listed")?;
        self.revoke_app(app);
        self.model.stored.devices.insert(device.clone(), holder);
        let refreshes_until = now + SignedDuration::from_hours(365 * 24);
        self.apps[app].grant =
            Some(AppsGrant { key, stored: json!(grant), device, refreshes_until });
        self.refresh(app).await
    }

    /// Except just after it has accepted, its access token has ended.
    pub async fn refresh(&mut self, app: usize) -> Checked {
        let Some(AppsGrant { key, stored, device, refreshes_until }) = self.apps[app].grant.clone()
        else {
            return Ok(());
        };
        let now = self.world.now();
        let holder = self.model.stored.devices.get(&device).copied();
        let should_work = holder.is_some_and(|it| self.model.is_in_force(it))
            && now < refreshes_until
            && self.model.can_sign_copies(now);
        let mut grant: Grant = serde_json::from_value(stored).unwrap();
        let fetched =
            self.receiver(&key).fetch(&mut grant, MDL_DOCTYPE, &[new_key(Curve::P256)]).await;
        match expect("an app's fetching a copy", should_work, fetched)?.zip(holder) {
            Some((mut batch, holder)) => {
                self.keep_copy(batch.copies.remove(0).bytes, holder, &device).await
            }
            None => Ok(()),
        }
    }

    pub fn revoke_app(&mut self, app: usize) {
        if let Some(AppsGrant { device, .. }) = self.apps[app].grant.clone() {
            self.revoke_by_id(&device);
        }
    }

    /// What the help desk sees.
    pub fn check_devices_and_offers(&self) -> Checked {
        let now = self.world.now();
        for holder in (0..HOLDERS).filter(|holder| self.model.stored.licences[*holder].is_some()) {
            let devices = self
                .model
                .stored
                .devices
                .iter()
                .filter(|(_, its)| **its == holder)
                .map(|(id, _)| id.clone());
            let offers = self
                .model
                .offers
                .iter()
                .filter(|(_, (its, end))| *its == holder && now < *end)
                .map(|(id, _)| id.clone());
            let open = self
                .world
                .subjects()
                .devices
                .open_codes(&Principal::command(), &holder.to_string())
                .unwrap();
            let listed = [self.devices_of(holder), open.into_iter().map(|it| it.id).collect()];
            let expected = [devices.collect(), offers.collect()];
            if listed != expected {
                return Err(format!(
                    "holder {holder} has the devices and offers {listed:?}, and should have {expected:?}"
                ));
            }
        }
        Ok(())
    }

    fn devices_of(&self, holder: usize) -> BTreeSet<String> {
        let devices =
            self.world.subjects().devices.list(&Principal::command(), &holder.to_string());
        devices.unwrap().into_iter().map(|device| device.id).collect()
    }

    fn receiver(&self, key: &Arc<dyn Signer>) -> Receiver {
        Receiver::new(self.reader_with_every_root(), Arc::clone(key))
    }
}
