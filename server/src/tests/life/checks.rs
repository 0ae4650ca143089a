//! Asking real readers and wallets, and health, and comparing what they say with the model.

use jiff::{SignedDuration, Timestamp};
use mdoc_authority::access::Principal;
use mdoc_authority::health::{Capability, Judgement, State};
use mdoc_authority::issuance::MdocOrder;
use mdoc_authority::retrieval::TokenOrder;
use mdoc_authority::testing::new_key;
use mdoc_authority::{DocumentRef, Status};
use mdoc_client::holder::Holder;
use mdoc_client::{Checks, DocRequest, Error, Method, Reader, Signed, VerifiedDocument};
use mdoc_core::engagement::Endpoint;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_crypto::Curve;
use mdoc_crypto::x509::Profile;
use serde_json::json;

use super::event::{HOLDERS, WALLETS};
use super::model;
use super::simulation::{Checked, STEADY, Simulation, expect};

impl Simulation {
    pub async fn check_everything(&mut self) -> Checked {
        let judgement = self.check_health().await?;
        let is_refused = judgement.findings.iter().any(|finding| finding.code == "reload-refused");
        if is_refused != self.world.settings.is_broken {
            return Err(format!(
                "health is wrong about the last reload: {:#?}",
                judgement.findings
            ));
        }
        let reader = self.reader_with_every_root();
        self.check_retrievals(&reader).await?;
        self.check_issuance(&reader).await?;
        self.check_copies(&reader).await?;
        self.check_devices_and_offers()?;
        for wallet in 0..WALLETS {
            self.check_wallet(wallet).await?;
        }
        Ok(())
    }

    /// The other checks show that the model is right about who is refused.
    pub async fn check_health(&self) -> Checked<Judgement> {
        let judgement = self.world.subjects().health.judgement().await;
        let now = judgement.at;
        for capability in [
            Capability::Retrieval,
            Capability::Wallets,
            Capability::Issuance,
            Capability::Openid4vci,
            Capability::StatusLists,
        ] {
            let state = judgement.state_of(capability);
            let is_right = match self.model.works(capability, now) {
                false => state == State::Failing,
                true if self.model.works(capability, now + SignedDuration::from_hours(30 * 24)) => {
                    matches!(state, State::Working | State::AtRisk)
                }
                true => state == State::AtRisk,
            };
            if !is_right {
                return Err(format!(
                    "at {now}, {capability:?} should not be {state:?}: {:#?}",
                    judgement.findings
                ));
            }
        }
        Ok(judgement)
    }

    async fn check_retrievals(&self, reader: &Reader) -> Checked {
        let now = self.world.now();
        for holder in 0..HOLDERS {
            let Some(licence) = self.model.stored.licences[holder] else {
                expect("minting for an erased holder", false, self.mint(&holder.to_string()))?;
                continue;
            };
            // To say that nothing is released takes no signer.
            let is_active = licence.status == Status::Active;
            let works = self
                .model
                .works(if is_active { Capability::Retrieval } else { Capability::Wallets }, now);
            let token = self.mint(&holder.to_string()).map_err(|refusal| refusal.to_string())?;
            let Some(document) = expect("a retrieval", works, self.retrieve(reader, &token).await)?
            else {
                continue;
            };
            let categories = |it: &VerifiedDocument| {
                json!(it)["namespaces"][MDL_NAMESPACE]["driving_privileges"]
                    .as_array()
                    .map(Vec::len)
            };
            let expected =
                (!self.model.hides_categories).then_some(1 + usize::from(licence.has_category_a));
            let found = document.as_ref().map(categories);
            if found != is_active.then_some(expected) {
                return Err(format!(
                    "holder {holder} should be {licence:?}, and a reader finds these categories: {found:?}"
                ));
            }
        }

        let root = self.model.tls_root(now);
        let works_under_one_root =
            root.is_some_and(|root| self.model.has(Profile::JwsSigner, root, now));
        let narrow = self.world.reader([self.world.root(root.unwrap_or(0))]);
        let outcome = self.retrieve(&narrow, &self.mint(STEADY).unwrap()).await;
        expect(
            "a retrieval by a reader that has only the TLS certificate's root",
            works_under_one_root,
            outcome,
        )
        .map(drop)
    }

    fn mint(&self, holder: &str) -> Result<String, mdoc_authority::Refusal> {
        let order =
            TokenOrder { release: Release::all(), count: None, ttl_seconds: None, consent: None };
        Ok(self.world.subjects().minter.mint(&Principal::command(), holder, order)?.remove(0).token)
    }

    async fn retrieve(
        &self,
        reader: &Reader,
        token: &str,
    ) -> Result<Option<VerifiedDocument>, Error> {
        let wanted = DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "family_name");
        let wanted = [wanted.element(MDL_NAMESPACE, "driving_privileges")];
        let endpoint = Endpoint::new(&self.world.issuer_url, token);
        Ok(reader.retrieve_from(Method::WebApi, &endpoint, &wanted).await?.documents.pop())
    }

    async fn check_issuance(&mut self, reader: &Reader) -> Checked {
        let now = self.world.now();
        let device_key = Some(json!(new_key(Curve::P256).public_key().to_jwk()));
        let order = MdocOrder { device_key, days: Some(1), ..MdocOrder::default() };
        let subjects = self.world.subjects();
        let issued = subjects
            .issuance
            .issue_mdocs(&Principal::command(), &DocumentRef::new(STEADY, MDL_DOCTYPE), order)
            .await;
        let Some(issued) = expect("signing an mdoc", self.model.can_sign_copies(now), issued)?
        else {
            return Ok(());
        };
        self.note_issued(&issued.copies[0]).await?;
        let verified = verify(reader, &issued.copies[0], Checks::ONLINE).await;
        expect("verifying a new mdoc", self.model.works(Capability::Issuance, now), verified)
            .map(drop)
    }

    /// Gives its signer, which must be one that may sign, and its end.
    pub async fn note_issued(&mut self, copy: &[u8]) -> Checked<(model::Certificate, Timestamp)> {
        self.world.subjects().jobs.run(mdoc_authority::Job::RefreshStatusLists).await.unwrap();
        let read = verify(&self.reader_with_every_root(), copy, Checks::default()).await;
        let document = json!(expect("reading a new mdoc", true, read)?.unwrap());
        let mut signers = self.model.live(Profile::DocumentSigner, self.world.now());
        let signer =
            signers.find(|it| it.fingerprint == document["authority"]["signer_sha256"]).cloned();
        drop(signers);
        let signer = signer.ok_or("an mdoc is signed by a signer that is not live")?;
        let end = document["expires_at"].as_str().unwrap().parse().unwrap();
        self.model.note_copy(signer.root, end);
        Ok((signer, end))
    }

    /// Each is looked at until a month after its end.
    async fn check_copies(&self, reader: &Reader) -> Checked {
        let now = self.world.now();
        let recent = self
            .copies
            .iter()
            .enumerate()
            .filter(|(_, it)| now < it.end + SignedDuration::from_hours(30 * 24));
        for (number, copy) in recent {
            let fault = self.model.fault_of_copy(number, &copy.signer, copy.end, now);
            let what = format!(
                "verifying copy {number}{}",
                fault.map(|why| format!(", although {why},")).unwrap_or_default()
            );
            expect(&what, fault.is_none(), verify(reader, &copy.bytes, Checks::ONLINE).await)?;
        }
        Ok(())
    }

    /// A wallet that is online asks for its account, starting from what it has stored. Gives it, and its holder, if that works.
    pub async fn check_wallet(&mut self, place: usize) -> Checked<Option<(Holder, usize)>> {
        let Some(wallet) = self.wallets[place].clone().filter(|it| it.is_online) else {
            return Ok(None);
        };
        let now = self.world.now();
        let newest_root = self.model.newest_root_from(wallet.newest_root, now);
        let is_trusted = self
            .model
            .tls_root(now)
            .is_some_and(|root| (wallet.first_root..=newest_root).contains(&root));
        let holder = self.model.stored.devices.get(wallet.enrollment.device_id()).copied();

        let device =
            self.holder_builder(wallet.first_root, &wallet.key).resume(wallet.enrollment).unwrap();
        let outcome = device.account().await;
        if is_trusted && holder.is_none() && !matches!(outcome, Err(Error::DeviceRefused(_))) {
            return Err(format!("wallet {place} is not enrolled, and is told {outcome:?}"));
        }
        if expect(&format!("wallet {place}"), is_trusted && holder.is_some(), outcome)?.is_none() {
            return Ok(None);
        }
        let stored = self.wallets[place].as_mut().unwrap();
        stored.enrollment = serde_json::from_value(json!(device.enrollment())).unwrap();
        stored.newest_root = newest_root;
        Ok(holder.map(|holder| (device, holder)))
    }
}

async fn verify(
    reader: &Reader,
    copy: &[u8],
    checks: Checks<'_>,
) -> Result<VerifiedDocument, Error> {
    reader.verify(&Signed::read(copy)?[0], checks).await
}
