//! Who is calling the admin API.

use std::net::IpAddr;

use actix_web::web::Path;
use actix_web::{FromRequest, HttpRequest, dev};
use mdoc_authority::Refusal;
use mdoc_authority::access::{AdminKeys, Attempt, Operation, Principal};
use mdoc_service::http::peer_address;

use super::paths::HolderPath;
use crate::http::headers::credentials;
use crate::http::subject::Shared;

/// A key that has not been looked up yet.
pub struct Caller {
    admin_keys: Shared<AdminKeys>,
    secret: Option<String>,
    holder: Option<String>,
    from: Option<IpAddr>,
}

impl Caller {
    /// The operation checks the rights itself. Asking first refuses a stranger before a body is read.
    pub async fn allowed_to(self, operation: Operation) -> Result<Principal, Refusal> {
        let attempt = Attempt { operation, holder: self.holder.as_deref(), from: self.from };
        self.admin_keys.admit(self.secret.as_deref(), attempt).await
    }
}

impl FromRequest for Caller {
    type Error = actix_web::Error;
    type Future = std::future::Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, payload: &mut dev::Payload) -> Self::Future {
        let secret = credentials(request, "bearer").map(Into::into);
        let from = peer_address(request);
        let path = Path::<HolderPath>::extract(request).into_inner();
        let holder = path.ok().map(|path| path.into_inner().holder);
        let admin_keys = Shared::from_request(request, payload).into_inner();
        std::future::ready(admin_keys.map(|admin_keys| Self { admin_keys, secret, holder, from }))
    }
}
