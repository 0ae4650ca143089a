//! What a test's device does with the authority.

use std::sync::Arc;
use std::time::Duration;

use mdoc_core::{Consent, Release};
use mdoc_credentials::device_proof::{Call, Proof};
use mdoc_crypto::{Curve, PublicKey, Signer};
use mdoc_kit::Clock;

use super::fixture::order;
use crate::error::Refusal;
use crate::testing::{ISSUER, TestAuthority, TestDevice, new_key};
use crate::wallets::{EnrolledDevice, Enrollment, EnrollmentOrder, OpenConsents};

impl TestDevice {
    /// One of Alice's, who gets a licence if she has none.
    pub fn enroll(server: &TestAuthority) -> Self {
        server.add_alice();
        Self::enroll_for(server, "alice")
    }

    pub fn enroll_for(server: &TestAuthority, holder: &str) -> Self {
        let key = new_key(Curve::P256);
        let enrolled = try_enrolling(server, &key, &code_for(server, holder)).unwrap();
        Self { id: enrolled.device.id, key, token_key: token_key(server), issuer: ISSUER }
    }

    pub async fn authenticate(&self, server: &TestAuthority) -> Result<EnrolledDevice, Refusal> {
        let call = Call::new("GET", "/", b"");
        server
            .devices
            .authenticate(&Proof::parse(&self.proof(server, call)).unwrap(), None, call)
            .await
    }

    pub async fn caller(&self, server: &TestAuthority) -> EnrolledDevice {
        self.authenticate(server).await.unwrap()
    }

    /// Has the server mint a token.
    pub async fn order(&self, server: &TestAuthority, consent: Consent) -> String {
        server
            .minter
            .mint_for_device(&self.caller(server).await, order(consent), None)
            .unwrap()
            .remove(0)
            .token
    }

    pub async fn consents(&self, server: &TestAuthority) -> OpenConsents {
        server.consents.poll(self.caller(server).await, "", Duration::ZERO).await.unwrap()
    }

    pub async fn wait_for_consents(&self, server: &TestAuthority) -> Result<OpenConsents, Refusal> {
        server.consents.poll(self.caller(server).await, "", Duration::from_secs(60)).await
    }

    /// Waits for a request, and answers it. `None` approves all of it.
    pub async fn approve(
        &self,
        server: &TestAuthority,
        approval: Option<Release>,
    ) -> Result<(), Refusal> {
        let id = self.wait_for_consents(server).await?.requests.remove(0).id;
        server.consents.answer(&self.caller(server).await, &id, approval.as_ref())
    }
}

/// The one that devices are told of now.
pub fn token_key(server: &TestAuthority) -> PublicKey {
    PublicKey::from_jwk(&server.accounts.token_key().unwrap().into()).unwrap()
}

pub fn code_for(server: &TestAuthority, holder: &str) -> String {
    server.devices.invite(&server.operator(), holder, &EnrollmentOrder::default()).unwrap().code
}

pub fn try_enrolling(
    server: &TestAuthority,
    key: &Arc<dyn Signer>,
    code: &str,
) -> Result<EnrolledDevice, Refusal> {
    let call = Call::new("POST", "/", code.as_bytes());
    let proof = Proof::parse(&call.sign(key, None, server.clock.now()).unwrap()).unwrap();
    server.devices.enroll(
        &proof,
        call,
        Enrollment {
            code: code.into(),
            name: Some("Phone".into()),
            vouched: None,
            waiting_key: None,
        },
    )
}
