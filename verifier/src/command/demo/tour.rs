//! `--once`: a demo holder's licence, verified in each way. The wallet is ours, and the calls are a back end's.

use mdoc_client::holder::{Next, Offer, Release, Visit, Visitor};
use mdoc_client::presentation::{Credential, DeviceKey, Wallet, dc_api};
use mdoc_client::{Catalog, Curve, ErrorCode, MDL_DOCTYPE, PrivateKey, Signer, mdoc};
use mdoc_core::cbor;
use mdoc_core::encoding::from_base64url;
use mdoc_kit::{Clock, Failure, SystemClock, files};
use serde_json::{Value as Json, json};

use super::calls::Api;
use super::folder::{Authority, DemoFolder, READER_CA, WEB_CA};

pub struct Tour<'a> {
    pub verifier: &'a Api,
    pub authority: &'a Authority,
    pub folder: &'a DemoFolder,
    pub origin: &'a str,
}

impl Tour<'_> {
    /// Gives what happened, for people and for programs.
    pub async fn run(&self) -> Result<(String, Json), Failure> {
        let phone = self.phone().await?;
        let results = [
            ("link", "By a link (OpenID4VP 1.0)", self.by_link(&phone).await?),
            ("openid4vp", "In the browser (OpenID4VP 1.0)", self.in_browser(&phone, 0).await?),
            ("iso_mdoc", "In the browser (org-iso-mdoc)", self.in_browser(&phone, 1).await?),
            ("retrieval", "By server retrieval", self.by_retrieval().await?),
            ("printed_code", "From a printed code", self.by_printed_code().await?),
        ];
        let mut text = "A fictional holder shows a licence to the verifier.\n\n".to_owned();
        for (_, way, result) in &results {
            let state = text_at(result, "/state");
            if state != "verified" {
                let code = ErrorCode::from_name(text_at(result, "/code"))
                    .unwrap_or(ErrorCode::NotReturned);
                return Err(Failure::refused(
                    code,
                    format!("{way}: {state}: {}", text_at(result, "/error")),
                ));
            }
            let said = match result.pointer("/is_over/18") {
                Some(is_over) => format!("age_over_18 is {is_over}"),
                None => format!("signed by {}", text_at(result, "/documents/0/authority/name")),
            };
            text += &format!("  {way:34}Verified: {said}\n");
        }
        text += "\nWithout --once it serves a shop's page, with a button to try.";
        Ok((text, results.into_iter().map(|(name, _, result)| (name, result)).collect()))
    }

    async fn by_link(&self, phone: &Phone) -> Result<Json, Failure> {
        let started = self.start().await?;
        let visit =
            phone.visitor.open(text_at(&started, "/link"), "", &[]).await.map_err(refused)?;
        let Next::Done(Some(back_to_the_shop)) = phone.approve(visit).await? else {
            return Err(Failure::internal("the wallet was not sent back to the shop"));
        };
        let code = back_to_the_shop.split_once("response_code=").map(|(_, code)| code);
        self.finish(&started, "result", json!({"response_code": code})).await
    }

    async fn in_browser(&self, phone: &Phone, position: usize) -> Result<Json, Failure> {
        let started = self.start().await?;
        let request = started.pointer(&format!("/dc_api/requests/{position}")).cloned();
        let requests: [dc_api::Message; 1] =
            serde_json::from_value(json!([request])).map_err(Failure::internal)?;
        let visit =
            phone.visitor.open_from_browser(&requests, self.origin).await.map_err(refused)?;
        let Next::Browser(answer) = phone.approve(visit).await? else {
            return Err(Failure::internal("the wallet gave the browser nothing"));
        };
        self.finish(&started, "dc-api", json!(answer)).await
    }

    async fn by_retrieval(&self) -> Result<Json, Failure> {
        let minted =
            self.admin().post(&format!("{HOLDER}/tokens"), json!({"release": "all"})).await?;
        let expires_at =
            text_at(&minted, "/tokens/0/expires_at").parse().map_err(Failure::internal)?;
        let offer =
            Offer::new(&self.authority.issuer_url, text_at(&minted, "/tokens/0/token"), expires_at);
        let code = offer.engagement_without_radio().map_err(refused)?;
        let order = json!({"engagement": code.to_text(), "query": "age"});
        self.verifier.post("/v1/retrievals", order).await
    }

    async fn by_printed_code(&self) -> Result<Json, Failure> {
        let issued =
            self.admin().post(&format!("{HOLDER}/documents/{MDL_DOCTYPE}/claim169"), "{}").await?;
        self.verifier.post("/v1/verifications", text_at(&issued, "/qr")).await
    }

    async fn start(&self) -> Result<Json, Failure> {
        self.verifier.post("/v1/presentations", json!({"query": "age"})).await
    }

    async fn finish(&self, started: &Json, route: &str, body: Json) -> Result<Json, Failure> {
        self.verifier
            .post(&format!("/v1/presentations/{}/{route}", text_at(started, "/id")), body)
            .await
    }

    async fn phone(&self) -> Result<Phone, Failure> {
        let key = PrivateKey::generate(Curve::P256)?;
        let order = json!({"device_key": key.public_key().to_jwk(), "days": 1});
        let issued =
            self.admin().post(&format!("{HOLDER}/documents/{MDL_DOCTYPE}/mdoc"), order).await?;
        let signed = from_base64url(text_at(&issued, "/issuer_signed")).unwrap_or_default();
        let licence = mdoc::Document::read(&cbor::decode(&signed).map_err(Failure::internal)?);
        let roots =
            files::read_certificates(&[WEB_CA, READER_CA].map(|name| self.folder.file(name)))?;
        let visitor = Visitor::new(roots).allow_network("127.0.0.1").map_err(refused)?;
        Ok(Phone { licence: licence.map_err(refused)?, key, visitor })
    }

    fn admin(&self) -> Api {
        Api { url: self.authority.admin_url.clone(), key: self.authority.admin_key.clone() }
    }
}

struct Phone {
    licence: mdoc::Document,
    key: PrivateKey,
    visitor: Visitor,
}

impl Phone {
    async fn approve<'a>(&self, visit: Visit<'a>) -> Result<Next<'a>, Failure> {
        let catalog = Catalog::built_in().map_err(refused)?;
        let credentials = [Credential(&self.licence, DeviceKey::Signing(&self.key))];
        let wallet = Wallet::new(&credentials, &catalog, SystemClock.now());
        let answer = visit.question().answer(&wallet, &Release::all()).map_err(refused)?;
        visit.send(&answer).await.map_err(refused)
    }
}

fn text_at<'a>(json: &'a Json, pointer: &str) -> &'a str {
    json.pointer(pointer).and_then(Json::as_str).unwrap_or_default()
}

fn refused(error: impl Into<mdoc_client::Error>) -> Failure {
    let error = error.into();
    Failure::refused(error.code(), error)
}

const HOLDER: &str = "/v1/holders/demo-1";
