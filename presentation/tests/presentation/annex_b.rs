use jiff::SignedDuration;
use mdoc_core::Release;
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_crypto::jwe::JweError;
use mdoc_crypto::jws::{Jws, JwsWriter};
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{Profile, TrustStore};
use mdoc_crypto::{Curve, KeyError};
use mdoc_presentation::annex_b::{Draft18, Invitation, Link, Request};
use mdoc_presentation::{BrowserBinding, Error, ReaderIdentity, Sessions};
use serde_json::{Value as Json, json};

use crate::support::{Holder, elements, wanted};

struct Site {
    ca: Party,
    signer: Party,
    invitation: Invitation,
}

impl Site {
    fn new() -> Self {
        let ca = Party::root("Sites");
        let signer = ca.issue(Profile::TlsServer);
        let identity =
            ReaderIdentity::new(vec![signer.certificate.clone()], signer.key.clone()).unwrap();
        Self {
            invitation: Invitation::new(
                &Draft18,
                &identity,
                "https://localhost/answer",
                &wanted(&["age_over_18"]),
            )
            .unwrap(),
            ca,
            signer,
        }
    }

    fn open(&self, link: &str, object: &str, curve: Curve) -> Result<Request, Error> {
        let trust = TrustStore::new([self.ca.certificate.clone()]);
        Link::read(link)?.verify(
            &Draft18,
            object,
            &|chain| trust.validate_site(chain, day(1)),
            &[curve],
        )
    }

    fn link(&self) -> String {
        self.invitation.link("https://localhost/request")
    }

    fn form(&self, holder: &Holder, curve: Curve, approved: &Release) -> String {
        let request = self.open(&self.link(), self.invitation.request_object(), curve).unwrap();
        request.respond(&holder.answer(request.question(), approved)).unwrap()
    }

    /// Its request object with one member changed, signed again.
    fn changed(&self, pointer: &str, value: Json, by: &Party) -> String {
        let jws = Jws::parse(self.invitation.request_object()).unwrap();
        let mut claims: Json = serde_json::from_slice(jws.unverified_payload()).unwrap();
        *claims.pointer_mut(pointer).unwrap() = value;
        JwsWriter::new(by.key.clone(), jws.header().as_object().unwrap().clone())
            .unwrap()
            .sign(claims.to_string().as_bytes())
            .unwrap()
    }
}

#[test]
fn a_site_decrypts_on_every_curve_and_once() {
    for &curve in Curve::FOR_AGREEMENT {
        let mut site = Site::new();
        let holder = Holder::new(curve, true);
        let form = site.form(&holder, curve, &Release::all());
        assert_eq!(
            Site::new().invitation.receive(form.as_bytes(), &holder.verifier()).unwrap_err(),
            JweError::Decryption.into()
        );
        assert_eq!(
            elements(site.invitation.receive(form.as_bytes(), &holder.verifier()).unwrap()),
            json!({"age_over_18": true}),
            "{curve}"
        );
        assert_eq!(
            site.invitation.receive(form.as_bytes(), &holder.verifier()).unwrap_err(),
            Error::Replayed
        );
    }
}

#[test]
fn a_request_must_be_signed_by_its_own_trusted_site() {
    let site = Site::new();
    let other = Site::new();
    let refusal = |link: &str, object: &str| site.open(link, object, Curve::P256).err().unwrap();
    let with =
        |pointer, value| refusal(&site.link(), &site.changed(pointer, json!(value), &site.signer));
    assert!(matches!(
        refusal(&other.link(), other.invitation.request_object()),
        Error::UntrustedSigner(_)
    ));
    assert_eq!(
        refusal(&site.link(), &site.changed("/state", json!(""), &other.signer)),
        Error::RequestSignature
    );
    let posing = site.link().replacen("localhost", "bank.example.com", 1);
    assert!(
        refusal(&posing, site.invitation.request_object()).to_string().contains("the link is from")
    );
    assert!(
        refusal(&posing, &site.changed("/client_id", json!("bank.example.com"), &site.signer))
            .to_string()
            .contains("does not name")
    );
    for uri in ["https://thief.example.com/", "http://localhost/"] {
        assert!(matches!(with("/response_uri", uri), Error::MismatchedSigner(_)));
    }
    for (pointer, value) in [
        ("/response_mode", "direct_post"),
        ("/nonce", "short"),
        ("/aud", "other"),
        ("/presentation_definition", ""),
    ] {
        assert!(with(pointer, value).to_string().contains(pointer.trim_start_matches('/')));
    }
    assert_eq!(
        with("/client_metadata/jwks/keys/0/y", &base64url([1; 32])),
        KeyError::NotOnCurve(Curve::P256).into()
    );
}

#[test]
fn a_jwe_is_refused_for_its_own_fault() {
    let mut site = Site::new();
    let holder = Holder::new(Curve::P256, false);
    let form = site.form(&holder, Curve::P256, &Release::of([]));
    let (header, rest) = form.strip_prefix("response=").unwrap().split_once('.').unwrap();
    let header: Json = serde_json::from_slice(&from_base64url(header).unwrap()).unwrap();
    let off_curve =
        json!({"kty": "EC", "crv": "P-256", "x": base64url([1; 32]), "y": base64url([1; 32])});
    let faults = [
        ("zip", json!("DEF"), JweError::Forbidden("zip")),
        ("crit", json!(["x"]), JweError::Forbidden("crit")),
        ("enc", json!("A128GCM"), JweError::Algorithm),
        ("epk", off_curve, KeyError::NotOnCurve(Curve::P256).into()),
        ("apu", json!("AAAA"), JweError::Decryption),
    ];
    for (name, value, refusal) in faults {
        let mut changed = header.clone();
        changed[name] = value;
        let form = format!("response={}.{rest}", base64url(changed.to_string()));
        assert_eq!(
            site.invitation.receive(form.as_bytes(), &holder.verifier()).unwrap_err(),
            refusal.into()
        );
    }
    assert_eq!(
        site.invitation
            .receive(&form.as_bytes()[..form.len() - 6], &holder.verifier())
            .unwrap_err(),
        JweError::NotCompact.into()
    );
    assert!(
        site.invitation.receive(form.as_bytes(), &holder.verifier()).unwrap().is_empty(),
        "the holder has declined"
    );
}

#[test]
fn a_response_must_carry_the_requests_own_fresh_nonce_and_state() {
    let holder = Holder::new(Curve::P256, false);
    for pointer in ["/state", "/nonce"] {
        let mut site = Site::new();
        let other = Site::new();
        let others = Jws::parse(other.invitation.request_object()).unwrap();
        let others: Json = serde_json::from_slice(others.unverified_payload()).unwrap();
        let object = site.changed(pointer, others.pointer(pointer).unwrap().clone(), &site.signer);
        let request = site.open(&site.link(), &object, Curve::P256).unwrap();
        let form = request.respond(&holder.answer(request.question(), &Release::all())).unwrap();
        let refusal = site.invitation.receive(form.as_bytes(), &holder.verifier()).unwrap_err();
        assert!(refusal.to_string().contains("its apv or its state"), "{refusal}");
    }
}

#[test]
fn a_site_cannot_ask_about_a_third_age() {
    let Party { certificate, key, .. } = Site::new().signer;
    let identity = ReaderIdentity::new(vec![certificate], key).unwrap();
    let ages = wanted(&["age_over_18", "age_over_21", "age_over_65"]);
    let refusal = Invitation::new(&Draft18, &identity, "https://localhost/answer", &ages).err();
    assert_eq!(refusal, Some(Error::TooManyAges));
}

#[test]
fn sessions_expire_and_are_bounded() {
    let mut sessions = Sessions::new(1, SignedDuration::from_hours(24));
    let id = sessions.start(START, |id| Ok(id.to_owned())).unwrap().clone();
    assert_eq!(sessions.start(START, |id| Ok(id.to_owned())), Err(Error::TooManySessions(1)));
    assert_eq!(
        (sessions.get(&id, START).is_ok(), sessions.get(&id, day(1)).err()),
        (true, Some(Error::UnknownSession))
    );
    assert!(sessions.start(day(1), |id| Ok(id.to_owned())).is_ok());

    let mut binding = BrowserBinding::by_cookie_and_code().unwrap();
    let cookie = binding.cookie().to_owned();
    let code = binding.deliver(7).unwrap().to_owned();
    assert_eq!(
        [binding.claim(&cookie, None), binding.claim("", Some(&code))],
        [Err(Error::OtherBrowser), Err(Error::OtherBrowser)]
    );
    assert_eq!(
        [binding.claim(&cookie, Some(&code)), binding.claim(&cookie, Some(&code))],
        [Ok(Some(7)), Ok(None)]
    );
}
