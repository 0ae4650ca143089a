use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64, from_any_hex};
use mdoc_core::engagement::{
    Ble, Capabilities, Endpoint, Engagement, EngagementError, Transport, WifiAware,
};
use mdoc_core::qr::{self, QrCode, QrError};
use mdoc_core::testing::corpus;
use proptest::prelude::*;

fn sample() -> Engagement {
    let mut engagement = Engagement::new(vec![0xA0]);
    engagement.web_api = Some(Endpoint::new("https://issuer.example", "tokens?>"));
    engagement
}

fn with_methods(methods: Cbor) -> Engagement {
    let Ok(Cbor::Map(mut members)) = cbor::decode(&sample().to_cbor()) else { panic!() };
    members[2].1 = methods;
    members.push(((-7).into(), "a private extension".into()));
    Engagement::from_cbor(&cbor::encode(&Cbor::Map(members))).unwrap()
}

#[test]
fn real_engagements_are_written_back_byte_for_byte() {
    let Some(folder) = corpus("retrieval") else { return };
    for (name, offers_web_api) in
        [("engagement-webapi", true), ("engagement-no-server-retrieval", false)]
    {
        let read =
            |ending| std::fs::read_to_string(folder.join(format!("{name}.{ending}"))).unwrap();
        let engagement = Engagement::from_text(&read("qr.txt")).unwrap();
        assert_eq!(Some(engagement.to_cbor()), from_any_hex(&read("hex")));
        assert_eq!(engagement.web_api.is_some(), offers_web_api);
        assert!(matches!(engagement.transports[..], [Transport::Ble(_)]));
    }
}

#[test]
fn the_spellings_of_other_apps_are_read() {
    let text = sample().to_text();
    let bytes = sample().to_cbor();
    for variant in [
        text.replace("mdoc:", "mdoc://"),
        format!(" {text}\r\n"),
        format!("MDOC:{}", base64(bytes)),
    ] {
        assert_eq!(Engagement::from_text(&variant), Ok(sample()), "{variant}");
    }
    let first = Endpoint::new("https://a", "1");
    let second = Endpoint::new("https://b", "2");
    let entry = |name, endpoint: &Endpoint| (name, Some(endpoint.to_cbor()));
    let odd = with_methods(cbor::map([entry("WebApi", &first), entry("OIDC", &second)]));
    assert_eq!((odd.web_api, odd.oidc), (Some(first.clone()), Some(second.clone())));
    let both = with_methods(cbor::map([entry("WebAPI", &first), entry("webApi", &second)]));
    assert_eq!(both.web_api, Some(second));
    assert_eq!(with_methods(Cbor::Map(vec![])).web_api, None);
    assert_eq!(
        with_methods(cbor::map([("webApi", Some(Cbor::Array(vec![2.into()])))])).web_api,
        None
    );
}

#[test]
fn what_is_not_an_engagement_is_named() {
    assert_eq!(Engagement::from_text("mDL:hgEC"), Err(EngagementError::PreStandard));
    assert_eq!(Engagement::from_text("mdoc:gQE"), Err(EngagementError::PreStandard));
    assert_eq!(Engagement::from_text("https://example.com"), Err(EngagementError::Scheme));
    assert_eq!(Engagement::from_text("mdoc:!"), Err(EngagementError::Base64));
    assert!(matches!(Engagement::from_text("mdoc:oQBjMi4w"), Err(EngagementError::Version(_))));
}

#[test]
fn capabilities_bring_an_origin_list_and_version_1_1() {
    let mut engagement = sample();
    engagement.capabilities = Some(Capabilities::default());
    let map = cbor::decode(&engagement.to_cbor()).unwrap();
    assert_eq!(cbor::member(&map, 0), Some(&"1.1".into()));
    assert_eq!(cbor::member(&map, 5), Some(&Cbor::Array(vec![])));
    engagement.origins = Some(Vec::new());
    engagement.capabilities = None;
    assert_eq!(cbor::member(&cbor::decode(&engagement.to_cbor()).unwrap(), 0), Some(&"1.1".into()));
}

#[test]
fn a_later_minor_version_and_a_reserved_key_are_accepted() {
    let Ok(Cbor::Map(mut members)) = cbor::decode(&sample().to_cbor()) else { panic!() };
    members[0].1 = "1.7".into();
    members.push((4.into(), "reserved".into()));
    assert_eq!(Engagement::from_cbor(&cbor::encode(&Cbor::Map(members))), Ok(sample()));
}

#[test]
fn transports_have_their_required_options_and_no_others() {
    let mut central = Ble::default();
    let mut engagement = sample();
    central.central_uuid = Some([0xAB; 16]);
    central.address = Some(vec![1; 7]);
    let uuid = "ab".repeat(16);
    for (transport, expected) in [
        (Transport::Ble(central), format!("830201a300f401f50b50{uuid}")),
        (Transport::Nfc { max_command: 255, max_response: 256 }, "830101a20018ff01190100".into()),
        (Transport::WifiAware(WifiAware::default()), "830301a10340".into()),
    ] {
        engagement.transports = vec![transport];
        let map = cbor::decode(&engagement.to_cbor()).unwrap();
        let written = cbor::encode(cbor::member(&map, 2).unwrap());
        assert_eq!(Some(written), from_any_hex(&format!("81{expected}")));
    }
}

#[test]
fn a_code_is_scanned_back_from_its_picture() {
    let text = sample().to_text();
    let png = QrCode::new(&text).unwrap().to_png().unwrap();
    assert_eq!(qr::scan(&png), Ok(vec![text]));
    assert!(matches!(qr::scan(&png[..png.len() / 2]), Err(QrError::Picture(_))));
    assert!(matches!(QrCode::new(&"x".repeat(3000)), Err(QrError::TooLong(3000))));
}

proptest! {
    #[test]
    fn any_engagement_round_trips(key: Vec<u8>, url: String, uuid: Option<[u8; 16]>, psm: Option<u32>, size: u32) {
        let mut ble = Ble::default();
        ble.peripheral_uuid = uuid;
        ble.l2cap_psm = psm;
        let mut engagement = Engagement::new(key);
        engagement.transports = vec![Transport::Ble(ble), Transport::Nfc { max_command: size, max_response: 256 }];
        engagement.oidc = Some(Endpoint::new(&url, "token"));
        prop_assert_eq!(Engagement::from_text(&engagement.to_text()), Ok(engagement));
    }

    #[test]
    fn whatever_is_read_from_damaged_bytes_can_be_written_and_read_again(at: prop::sample::Index, byte: u8) {
        let mut bytes = sample().to_cbor();
        *at.get_mut(&mut bytes) = byte;
        if let Ok(engagement) = Engagement::from_cbor(&bytes) {
            prop_assert_eq!(Engagement::from_cbor(&engagement.to_cbor()), Ok(engagement));
        }
    }
}
