use mdoc_core::Release;
use mdoc_core::cbor;
use mdoc_core::engagement::Engagement;
use mdoc_crypto::Curve::{self, P256, P384, X448};
use mdoc_presentation::annex_a::{Invitation, Link};
use mdoc_presentation::{Error, Handover, ReaderSession, WalletSession};
use serde_json::{Value as Json, json};

use crate::support::{Holder, elements, member, nobody, wanted};

fn engage(
    origin: &str,
    curves: &[Curve],
    mac_curves: &[Curve],
) -> (Invitation, WalletSession, Vec<u8>) {
    let invitation =
        Invitation::new("https://shop.example.com/1", "shop.example.com", P256).unwrap();
    let (wallet, message) =
        Link::read(&invitation.link()).unwrap().engage(origin, curves, mac_curves).unwrap();
    (invitation, wallet, message)
}

/// Whether the site sent a key, and what it got.
fn present(holder: &Holder, curves: &[Curve], mac_curves: &[Curve]) -> (bool, Json) {
    let (invitation, mut wallet, message) = engage("Shop.example.com", curves, mac_curves);
    let mut site = invitation.accept(&message).unwrap();
    let request = site.request(&wanted(&["age_over_18"]), None).unwrap();
    let answer =
        holder.answer(&wallet.receive(&request, &nobody).unwrap().unwrap(), &Release::all());
    (
        member(&request, "eReaderKey").is_some(),
        elements(site.receive(&wallet.respond(&answer).unwrap(), &holder.verifier()).unwrap()),
    )
}

#[test]
fn the_site_changes_its_key_only_for_another_curve() {
    let holder = Holder::new(P256, false);
    let adult = json!({"age_over_18": true});
    assert_eq!(
        [present(&holder, &[X448, P256], &[]), present(&holder, &[X448], &[])],
        [(false, adult.clone()), (true, adult)]
    );
    let (_, mut wallet, _) = engage("shop.example.com", &[P256], &[]);
    let needless = ReaderSession::start(wallet.engagement(), &Handover::Qr)
        .unwrap()
        .request(&wanted(&["portrait"]), None)
        .unwrap();
    assert_eq!(wallet.receive(&needless, &nobody).unwrap_err(), Error::NeedlessKey);
}

#[test]
fn a_mac_key_on_another_curve_needs_mac_keys() {
    let holder = Holder::new(P384, true);
    assert_eq!(
        [present(&holder, &[P256], &[P384]).1, present(&holder, &[P256], &[]).1],
        [json!({"age_over_18": true}), Json::Null]
    );
}

#[test]
fn an_origin_that_is_not_the_sites_is_refused() {
    for origin in ["", "example.com", "shop.example.com.example.org"] {
        let (invitation, _, message) = engage(origin, &[P256], &[]);
        assert!(matches!(invitation.accept(&message), Err(Error::Origin { .. })), "{origin}");
    }
    let (invitation, wallet, _) = engage("shop.example.com", &[P256], &[]);
    let without =
        Engagement::new(Engagement::from_cbor(wallet.engagement()).unwrap().device_key).to_cbor();
    let message =
        cbor::encode(&cbor::map([("deviceEngagementBytes", Some(cbor::tagged(24, without)))]));
    assert!(matches!(invitation.accept(&message), Err(Error::Origin { .. })));
}

#[test]
fn a_link_must_lead_to_https() {
    let read = |uri| Link::read(&Invitation::new(uri, "example.com", P256).unwrap().link());
    assert_eq!(read("https://example.com/1").unwrap().session_uri(), "https://example.com/1");
    assert!(matches!(read("http://example.com/1"), Err(Error::Malformed(_))));
}
