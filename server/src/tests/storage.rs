//! What someone can do who writes the database but lacks the data key.

use mdoc_core::testing::licence;
use mdoc_crypto::DataKey;
use mdoc_crypto::testing::START;
use serde_json::json;

use super::fixture::{DOCUMENT, Fixture};
use crate::rules::admin_keys;
use crate::store::Scope;

super::on_both_databases!(
    a_token_cannot_be_prolonged_or_given_to_another_holder,
    a_record_status_or_portrait_cannot_be_moved,
    holders_cannot_be_swapped,
    an_admin_key_cannot_be_given_anothers_scopes,
    an_age_check_does_not_read_the_portrait,
    a_wrong_data_key_or_a_newer_schema_is_refused,
);

/// Bob is added after Alice; `alice` is a table with her row.
async fn add_bob(server: &Fixture) {
    server.sql("CREATE TABLE alice AS SELECT * FROM holders");
    server
        .admin("PUT", &DOCUMENT.replace("alice", "bob"), json!({"namespaces": licence(json!({}))}))
        .await;
}

const BOB: &str = "(SELECT id FROM holders WHERE id NOT IN (SELECT id FROM alice))";

async fn a_token_cannot_be_prolonged_or_given_to_another_holder(server: Fixture) {
    server.token().await;
    add_bob(&server).await;
    for change in ["expires_at = expires_at + 1000".to_owned(), format!("holder = {BOB}")] {
        let token = server.token().await;
        server.sql(&format!("UPDATE tokens SET {change}"));
        assert_eq!(server.retrieve(&token, &["family_name"]).await.status, 500, "{change}");
    }
}

async fn a_record_status_or_portrait_cannot_be_moved(server: Fixture) {
    server.token().await;
    add_bob(&server).await;
    for (table, column) in
        [("documents", "sealed"), ("large_values", "sealed"), ("documents", "sealed_status")]
    {
        server.put_licence(json!({})).await;
        let token = server.mint(json!({"release": "all"})).await;
        server.sql(&format!(
            "UPDATE {table} SET {column} = (SELECT {column} FROM {table} WHERE holder = {BOB})"
        ));
        assert_eq!(server.retrieve(&token, &["portrait"]).await.status, 500, "{table}.{column}");
    }
}

async fn holders_cannot_be_swapped(server: Fixture) {
    server.token().await;
    add_bob(&server).await;
    server.sql("DELETE FROM holders WHERE id IN (SELECT id FROM alice); UPDATE holders SET lookup = (SELECT lookup FROM alice)");
    assert_eq!(
        server.admin("POST", "/v1/holders/alice/tokens", json!({"release": "all"})).await.status,
        500
    );
}

async fn an_admin_key_cannot_be_given_anothers_scopes(server: Fixture) {
    server.sql("CREATE TABLE almighty AS SELECT * FROM admin_keys");
    let (admin_key, _) =
        admin_keys::create(&server.app.store, "weak", &[Scope::Read], START).unwrap();
    server.sql("UPDATE admin_keys SET sealed = (SELECT sealed FROM almighty)");
    assert_eq!(Fixture { admin_key, ..server }.put_licence(json!({})).await.status, 500);
}

async fn an_age_check_does_not_read_the_portrait(server: Fixture) {
    let token = server.token().await;
    server.sql("UPDATE large_values SET sealed = holder");
    assert_eq!(server.retrieve(&token, &["portrait"]).await.status, 500);
    assert_eq!(server.retrieve(&token, &["age_over_18"]).await.status, 200);
}

async fn a_wrong_data_key_or_a_newer_schema_is_refused(server: Fixture) {
    std::fs::write(server.folder.path().join("other.key"), DataKey::generate_file().unwrap())
        .unwrap();
    let refusal = |key: &str| {
        server.replica(|config| config.replace("data.key", key)).err().unwrap().to_string()
    };
    assert!(refusal("other.key").contains("which the key file lacks"));
    server.sql("INSERT INTO __diesel_schema_migrations (version) VALUES ('9999')");
    assert!(refusal("data.key").contains("newer release"));
}
