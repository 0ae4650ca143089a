//! What someone can do who writes the database but lacks the data key.

use mdoc_core::Consent::Given;
use mdoc_core::ErrorCode;
use mdoc_crypto::DataKey;
use mdoc_store::Scope;
use serde_json::json;

use super::device::{code_for, try_enrolling};
use super::fixture::{ANSWERED, TAMPERED, code_of, order};
use crate::testing::{TestAuthority, TestDevice};

crate::on_both_databases!(
    a_token_cannot_be_prolonged_or_given_to_another_holder,
    a_record_status_or_portrait_cannot_be_moved,
    holders_cannot_be_swapped,
    an_admin_key_cannot_be_given_anothers_scopes,
    an_age_check_does_not_read_the_portrait,
    a_wrong_data_key_or_a_newer_schema_is_refused,
    enrolments_and_devices_cannot_be_moved_to_another_holder,
);

/// Bob is added after Alice; `alice` is a table with her row.
fn add_bob(server: &TestAuthority) {
    server.sql("CREATE TABLE alice AS SELECT * FROM holders");
    server.put("bob", json!({}));
}

const BOB: &str = "(SELECT id FROM holders WHERE id NOT IN (SELECT id FROM alice))";

async fn a_token_cannot_be_prolonged_or_given_to_another_holder(server: TestAuthority) {
    server.token();
    add_bob(&server);
    for change in ["expires_at = expires_at + 1000".to_owned(), format!("holder = {BOB}")] {
        let token = server.token();
        server.sql(&format!("UPDATE tokens SET {change}"));
        assert_eq!(server.retrieve(&token, &["family_name"]).await.outcome(), TAMPERED, "{change}");
    }
}

async fn a_record_status_or_portrait_cannot_be_moved(server: TestAuthority) {
    server.token();
    add_bob(&server);
    for (table, column) in
        [("documents", "sealed"), ("large_values", "sealed"), ("documents", "sealed_status")]
    {
        server.put("alice", json!({}));
        let token = server.mint(order(Given));
        server.sql(&format!(
            "UPDATE {table} SET {column} = (SELECT {column} FROM {table} WHERE holder = {BOB})"
        ));
        assert_eq!(
            server.retrieve(&token, &["portrait"]).await.outcome(),
            TAMPERED,
            "{table}.{column}"
        );
    }
}

async fn holders_cannot_be_swapped(server: TestAuthority) {
    server.token();
    add_bob(&server);
    server.sql("DELETE FROM holders WHERE id IN (SELECT id FROM alice); UPDATE holders SET lookup_hash = (SELECT lookup_hash FROM alice)");
    assert_eq!(
        code_of(server.minter.mint(&server.operator(), "alice", order(Given))),
        Some(ErrorCode::Internal)
    );
}

async fn an_admin_key_cannot_be_given_anothers_scopes(server: TestAuthority) {
    server.sql("CREATE TABLE almighty AS SELECT * FROM admin_keys");
    let weak = server.key_with(&[Scope::Read]).secret;
    server.sql("UPDATE admin_keys SET sealed = (SELECT sealed FROM almighty)");
    assert_eq!(code_of(server.admin_keys.authenticate(&weak).await), Some(ErrorCode::Internal));
}

async fn an_age_check_does_not_read_the_portrait(server: TestAuthority) {
    let token = server.token();
    server.sql("UPDATE large_values SET sealed = holder");
    assert_eq!(server.retrieve(&token, &["portrait"]).await.outcome(), TAMPERED);
    assert_eq!(server.retrieve(&token, &["age_over_18"]).await.outcome(), ANSWERED);
}

async fn a_wrong_data_key_or_a_newer_schema_is_refused(server: TestAuthority) {
    std::fs::write(server.folder.path().join("other.key"), DataKey::generate_file().unwrap())
        .unwrap();
    let refusal = |key: &str| {
        server.replica(|config| config.replace("data.key", key)).err().unwrap().to_string()
    };
    assert!(refusal("other.key").contains("which the key file lacks"));
    server.sql("INSERT INTO __diesel_schema_migrations (version) VALUES ('9999')");
    assert!(refusal("data.key").contains("newer release"));
}

async fn enrolments_and_devices_cannot_be_moved_to_another_holder(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let code = code_for(&server, "alice");
    add_bob(&server);
    for table in ["devices", "enrollments"] {
        server.sql(&format!("UPDATE {table} SET holder = {BOB}"));
    }
    assert_eq!(server.outcome(&device.mint(&server, Given)).await, TAMPERED);
    assert_eq!(code_of(try_enrolling(&server, &device.key, &code)), Some(ErrorCode::Internal));
}
