//! A call that a holder's device has signed.

use std::net::IpAddr;

use actix_web::web::{Bytes, Data};
use actix_web::{FromRequest, HttpRequest, dev};
use mdoc_authority::Refusal;
use mdoc_authority::config::Config;
use mdoc_authority::wallets::{BAD_PROOF, EnrolledDevice, WalletDevices};
use mdoc_credentials::device_proof::{Call, Proof};

use super::body::{Body, SMALL_BODY};
use super::headers::credentials;
use super::sender::Peer;
use super::subject::Shared;

/// A call that has not been read or checked yet.
pub struct DeviceCall {
    devices: Shared<WalletDevices>,
    address: IpAddr,
    proof: Option<Proof>,
    /// The inner `None` is for one that is not a proof.
    approval: Option<Option<Proof>>,
    method: String,
    target: String,
    body: Body,
}

/// One that has been read.
pub struct SignedCall {
    pub proof: Proof,
    pub body: Bytes,
    approval: Option<Proof>,
    method: String,
    target: String,
}

impl DeviceCall {
    /// The enrolled device that signed it, and the body that it signed.
    pub async fn authenticate(self) -> Result<(EnrolledDevice, Bytes), Refusal> {
        let devices = self.devices.clone();
        let signed = self.read().await?;
        let caller = devices.authenticate(&signed.proof, signed.approval.as_ref(), signed.call());
        Ok((caller.await?, signed.body))
    }

    pub async fn read(self) -> Result<SignedCall, Refusal> {
        let Self { devices, address, proof, approval, method, target, body } = self;
        devices.admit(address)?;
        Ok(SignedCall {
            proof: proof.ok_or(BAD_PROOF)?,
            approval: approval.map(|parsed| parsed.ok_or(BAD_PROOF)).transpose()?,
            body: body.bytes(SMALL_BODY).await?,
            method,
            target,
        })
    }

    fn new(request: &HttpRequest, payload: &mut dev::Payload) -> Result<Self, actix_web::Error> {
        let config = Data::<Config>::extract(request).into_inner()?;
        let target = request.uri().path_and_query().map_or("", |target| target.as_str());
        let approval = request.headers().get("device-approval");
        Ok(Self {
            devices: Shared::extract(request).into_inner()?,
            address: Peer::extract(request).into_inner()?.0.address,
            proof: credentials(request, "device").and_then(Proof::parse),
            approval: approval.map(|value| value.to_str().ok().and_then(Proof::parse_approval)),
            method: request.method().to_string(),
            target: target.strip_prefix(config.issuer.path_prefix()).unwrap_or(target).to_owned(),
            body: Body::from_request(request, payload).into_inner()?,
        })
    }
}

impl SignedCall {
    pub fn call(&self) -> Call<'_> {
        Call::new(&self.method, &self.target, &self.body)
    }
}

/// It is boxed, so that a device which waits for minutes holds no room for it.
impl FromRequest for Box<DeviceCall> {
    type Error = actix_web::Error;
    type Future = std::future::Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, payload: &mut dev::Payload) -> Self::Future {
        std::future::ready(DeviceCall::new(request, payload).map(Box::new))
    }
}
