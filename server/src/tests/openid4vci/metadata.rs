//! The metadata, and the settings that it is made from.

use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use serde_json::{Value as Json, json};

use super::wallet::ID;
use crate::http::Listener;
use crate::tests::fixture::{Fixture, request};

mdoc_authority::on_both_databases!(
    the_metadata_has_the_schemas_claims_and_the_operators_looks,
    it_is_found_at_both_addresses_and_apart_from_the_readers_provider,
    a_bad_setting_is_refused_naming_its_key,
);

const LOOKS: &str = r##"
doctypes = ["org.iso.18013.5.1.mDL"]
[[openid4vci.display]]
locale = "en"
name = "Fictional Authority"
[[openid4vci.display]]
locale = "nl-NL"
name = "Verzonnen Dienst"
logo = "logo.svg"
background_color = "#ff9900"
text_color = "#000000"
[openid4vci.display.documents."org.iso.18013.5.1.mDL"]
name = "Rijbewijs"
text_color = "#111111"
labels = { family_name = "Achternaam" }
[issuance]
ages = [18, 70]
"##;

async fn the_metadata_has_the_schemas_claims_and_the_operators_looks(server: Fixture) {
    std::fs::write(
        server.folder.path().join("logo.svg"),
        "<svg xmlns='http://www.w3.org/2000/svg'/>",
    )
    .unwrap();
    let server = server.for_wallets(LOOKS).await;
    let metadata = server.visit("/.well-known/openid-credential-issuer/at", &[]).await.json();
    assert_eq!(
        (&metadata["credential_issuer"], &metadata["batch_credential_issuance"]),
        (&json!(ID), &json!({"batch_size": 20}))
    );
    assert!(!has_gap(&metadata));
    let all = metadata["credential_configurations_supported"].as_object().unwrap();
    assert!(all.keys().eq([MDL_DOCTYPE]));

    let mut licence = all[MDL_DOCTYPE].clone();
    let looks = licence.as_object_mut().unwrap().remove("credential_metadata").unwrap();
    let proofs = json!({"jwt": {"proof_signing_alg_values_supported": ["ES256", "ES384", "ES512", "EdDSA", "Ed25519"]}});
    let expected = json!({
        "format": "mso_mdoc", "doctype": MDL_DOCTYPE, "scope": MDL_DOCTYPE, "credential_signing_alg_values_supported": [-7],
        "cryptographic_binding_methods_supported": ["cose_key"], "proof_types_supported": proofs,
    });
    assert_eq!(licence, expected);
    let logo = &metadata["display"][1]["logo"];
    let dutch = json!({"name": "Rijbewijs", "locale": "nl-NL", "logo": logo, "background_color": "#ff9900", "text_color": "#111111"});
    assert_eq!(
        looks["display"],
        json!([{"name": "Mobile driving licence", "locale": "en"}, dutch])
    );
    let labels =
        json!([{"name": "Family name", "locale": "en"}, {"name": "Achternaam", "locale": "nl-NL"}]);
    assert_eq!(
        looks["claims"][0],
        json!({"path": [MDL_NAMESPACE, "family_name"], "mandatory": true, "display": labels})
    );
    let claims = looks["claims"].as_array().unwrap();
    let count = |id: &str| claims.iter().filter(|claim| claim["path"][1] == id).count();
    assert_eq!(["age_over_18", "age_over_70", "age_over_NN"].map(count), [1, 1, 0]);
    assert!(
        claims
            .iter()
            .all(|claim| claim["path"][0] == MDL_NAMESPACE || claim.get("mandatory").is_none())
    );

    let picture = server
        .visit(&logo["uri"].as_str().unwrap().replace("https://wallets.example.com", ""), &[])
        .await;
    assert_eq!((picture.status, picture.header("content-type")), (200, "image/svg+xml"));
    assert!(picture.header("content-security-policy").contains("sandbox"));
    let single = server.changed("doctypes = [\"org", "batch_size = 1\ndoctypes = [\"org");
    assert_eq!(
        single
            .visit("/.well-known/openid-credential-issuer/at", &[])
            .await
            .json()
            .get("batch_credential_issuance"),
        None
    );
}

fn has_gap(value: &Json) -> bool {
    match value {
        Json::Array(items) => items.is_empty() || items.iter().any(has_gap),
        Json::Object(members) => members.values().any(has_gap),
        other => other.is_null(),
    }
}

async fn it_is_found_at_both_addresses_and_apart_from_the_readers_provider(server: Fixture) {
    let server = server.for_wallets("").await;
    for (name, own) in [
        ("openid-credential-issuer", "credential_issuer"),
        ("oauth-authorization-server", "issuer"),
    ] {
        for path in [format!("/.well-known/{name}/at"), format!("/at/.well-known/{name}")] {
            let reply = server
                .visit(
                    &path,
                    &[("host", "other.example.com".into()), ("accept", "application/jwt".into())],
                )
                .await;
            assert_eq!(
                (&reply.json()[own], reply.header("content-type")),
                (&json!(ID), "application/json")
            );
            assert!(reply.header("access-control-allow-origin") == "*" && !has_gap(&reply.json()));
        }
    }
    for path in [
        "/at/.well-known/openid-configuration",
        "/at/holder/v1/account",
        "/v1/health",
        "/at/",
        "/at/offers/org.iso.18013.5.1.mDL",
    ] {
        assert_eq!(server.visit(path, &[]).await.status, 404, "{path}");
    }
    let preflight =
        server.send(Listener::Openid4vci, request("OPTIONS", "/at/credential", None)).await;
    assert!(preflight.header("access-control-allow-headers").contains("DPoP"));
    assert!(
        server
            .post("credential", &[], "")
            .await
            .header("access-control-expose-headers")
            .contains("WWW-Authenticate")
    );
}

async fn a_bad_setting_is_refused_naming_its_key(server: Fixture) {
    let server = server.for_wallets("").await;
    std::fs::write(server.folder.path().join("logo.png"), b"\x89PNG\r\n\x1a\n").unwrap();
    std::fs::write(server.folder.path().join("page.svg"), "<HTML><svg/></HTML>").unwrap();
    std::fs::write(server.folder.path().join("large.png"), vec![0; (256 << 10) + 1]).unwrap();
    let display = "[[openid4vci.display]]\nlocale = 'en'\nname = 'A'\n";
    let client = "[[openid4vci.client]]\nid = 'a'\nname = 'A'\nredirect_uris = ";
    let sign_in = "[openid4vci.sign_in]\nclient_id = 'a'\nclient_secret_file = 'data.key'\nclaim_is = 'holder-id'\n";
    let own_looks = format!("openid4vci.display.documents.'{MDL_DOCTYPE}'");
    let cases = [
        ("batch_size = 101".to_owned(), "batch_size must be"),
        ("doctypes = ['org.iso.18013.5.1.mdl']".into(), "openid4vci.doctypes"),
        (format!("{display}{display}"), "a locale of its own"),
        (display.replace("'en'", "'en_GB'"), "language tag"),
        (display.replace("'en'", "'Dutch'"), "language tag"),
        (display.replace("'A'", "''"), "must not be empty"),
        ("proxies = ['localhost']".into(), "networks like"),
        (format!("{display}logo = 'page.svg'"), "not a PNG"),
        (format!("{display}text_color = 'red;}}'"), "must be a colour"),
        (format!("{display}text_color = '#FA0'\nbackground_color = '#ffaa00'"), "must differ"),
        (
            format!("{display}text_color = '#fff'\n[{own_looks}]\nbackground_color = '#fff'"),
            "must differ",
        ),
        (format!("{display}logo = 'logo.png'"), "not a PNG"),
        (format!("{display}logo = 'large.png'"), "larger than 256 KiB"),
        (format!("{client}['{:x<501}']", "https://wallet.example.com/"), "redirect_uris"),
        (format!("{display}documents.'{MDL_DOCTYPE}'.labels.familyname = 'x'"), "family_name"),
        (format!("{client}['javascript:alert(1)']"), "redirect_uris"),
        (format!("{client}['http://wallet.example.com']"), "redirect_uris"),
        (format!("{sign_in}issuer = 'http://sso.example.com'\nclaim = 'sub'"), "must be https"),
        (format!("{sign_in}issuer = 'https://sso.example.com'\nclaim = 'family_name'"), "namesake"),
        ("[attestation]\nrequire_wallet = true".into(), "attestation.roots"),
        ("[attestation]\nroots = ['root.pem']\nkey_storage = ['x']".into(), "need require_keys"),
    ];
    let open = |text: String| {
        let config = mdoc_authority::config::Config::parse(&text, server.folder.path(), [])?;
        mdoc_authority::Authority::open(config, server.clock.clone())
            .map(drop)
            .map_err(|failure| failure.to_string())
    };
    for (settings, cause) in cases {
        let refusal = open(format!("{}{settings}", server.config_text)).unwrap_err();
        assert!(refusal.contains(cause), "{settings}: {refusal}");
    }
    let with = |old, new| open(server.config_text.replace(old, new)).unwrap_err();
    assert!(with("127.0.0.1:0", "0.0.0.0:0").contains("needs [openid4vci.tls]"));
    assert!(with("127.0.0.1:0", "127.0.0.1:8444").contains("of its own"));
    assert!(with(ID, "http://wallets.example.com").contains("must be https"));
    assert!(with(ID, mdoc_authority::testing::ISSUER).contains("must differ"));

    let findings = async |more: &str| {
        let replica = server.replica(|config| format!("{config}{more}")).unwrap();
        replica.findings().await.contains(&"no-web-certificate")
    };
    assert!(findings("").await);
    assert!(findings("[openid4vci.tls]\ncertificate = 'tls.pem'\nkey = 'tls.key'").await);
    assert!(!findings(&format!("proxies = ['127.0.0.1']\n{display}text_color = '#fff'")).await);
}
