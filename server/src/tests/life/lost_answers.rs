//! Calls that arrive, and whose answers do not.

use std::time::Duration;

use mdoc_authority::access::Principal;
use mdoc_authority::health::Capability;
use mdoc_client::holder::{Approval, Consents, Release, TokenOrder};
use mdoc_client::{DocRequest, Error, ErrorCode, Method};
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};

use super::event::LostCall;
use super::simulation::{Checked, Simulation, expect};

impl Simulation {
    /// Whatever is lost, the server ends with the devices and the copies that the model has.
    pub async fn lose_answers(&mut self, wallet: usize, call: LostCall, count: usize) -> Checked {
        let before = self.copies.len();
        let batches_before = self.batches_of(wallet);
        self.answers_to_lose = count;
        let outcome = match call {
            LostCall::Enrol => self.enrol(wallet, wallet).await,
            LostCall::Fetch => self.fetch(wallet).await,
            LostCall::Approve => self.approve(wallet).await,
        };
        self.answers_to_lose = 0;
        outcome?;
        let batches = self.batches_of(wallet);
        if matches!(call, LostCall::Fetch) && batches != batches_before + self.copies.len() - before
        {
            return Err(format!("one fetch has turned {batches_before} batches into {batches}"));
        }
        let listed = self.world.subjects().devices.list(&Principal::command(), &wallet.to_string());
        let is_orphan = |id: &String| !self.model.stored.devices.contains_key(id);
        let mut enrolled = listed.into_iter().flatten().filter(|device| device.is_enrolled());
        match enrolled.find(|device| is_orphan(&device.id)) {
            Some(orphan) => Err(format!("no wallet knows of the device {}", orphan.id)),
            None => Ok(()),
        }
    }

    /// As an app would: it calls again for as long as the outcome is unknown.
    pub async fn despite_losses<T>(
        &self,
        call: impl AsyncFn() -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.proxy.lose_answers(self.answers_to_lose);
        let mut outcome = call().await;
        if outcome.as_ref().is_err_and(|error| error.code() == ErrorCode::OutcomeUnknown) {
            outcome = call().await;
        }
        self.proxy.lose_answers(0);
        outcome
    }

    async fn approve(&mut self, wallet: usize) -> Checked {
        let Some((device, holder)) = self.check_wallet(wallet).await? else { return Ok(()) };
        if !(self.model.is_in_force(holder)
            && self.model.works(Capability::Retrieval, self.world.now()))
        {
            return Ok(());
        }
        let offers = device.request_tokens(&TokenOrder::new(Release::all()), 1).await;
        let offer = expect("ordering a token", true, offers)?.unwrap().remove(0);
        let reader =
            self.world.patient_reader((0..self.model.roots.len()).map(|it| self.world.root(it)));
        let wanted = [DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "family_name")];
        let approving = async {
            let asked = device.consents(&Consents::default(), Duration::from_secs(60)).await?;
            self.despite_losses(async || device.answer(&asked.requests[0], &Approval::All).await)
                .await
        };
        let retrieving = reader.retrieve_from(Method::WebApi, offer.endpoint(), &wanted);
        let (retrieval, approval) = tokio::join!(retrieving, approving);
        expect("an approval", true, approval)?;
        let documents = expect("an approved retrieval", true, retrieval)?.unwrap().documents;
        documents.first().map(drop).ok_or_else(|| "an approval has released nothing".into())
    }

    fn batches_of(&self, wallet: usize) -> usize {
        let device = self.wallets[wallet].as_ref().map(|it| it.enrollment.device_id());
        let Some(holder) = device.and_then(|id| self.model.stored.devices.get(id)) else {
            return 0;
        };
        self.world
            .subjects()
            .copies
            .list(&Principal::command(), &holder.to_string(), MDL_DOCTYPE)
            .unwrap()
            .len()
    }
}
