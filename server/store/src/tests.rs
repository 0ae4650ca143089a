//! The description of the tables, held against both databases and against the backups of each release.

use std::collections::BTreeSet;

use mdoc_crypto::DataKey;
use mdoc_service::database::DatabaseUrl;
use tempfile::TempDir;

use crate::schema::{TABLES, table_named};
use crate::store::{Store, StoreMetrics, StoreOptions};
use crate::table::{Backup, Cell, Row, Table};
use crate::testing::new_postgres_url;

fn on_both_databases(test: impl Fn(&Store)) {
    let folder = TempDir::new().unwrap();
    let key_file = folder.path().join("data.key");
    std::fs::write(&key_file, DataKey::generate_file().unwrap()).unwrap();
    let sqlite = DatabaseUrl::Sqlite(folder.path().join("test.db"));
    for url in [sqlite].into_iter().chain(new_postgres_url().map(DatabaseUrl::Postgres)) {
        let options = StoreOptions {
            url,
            key_files: vec![key_file.clone()],
            connections: 1,
            queue: 1,
            max_waiting: 1,
            metrics: StoreMetrics::default(),
        };
        test(&Store::open(&options).unwrap());
    }
}

fn column_names(table: &Table) -> Vec<&str> {
    table.columns.iter().map(|column| column.name).collect()
}

#[test]
fn every_table_and_column_that_the_migrations_make_is_described() {
    on_both_databases(|store| {
        let mut made: BTreeSet<String> = store.table_names().into_iter().collect();
        made.retain(|name| {
            !["__diesel_schema_migrations", "migration_lock"].contains(&name.as_str())
        });
        assert_eq!(
            made,
            TABLES.iter().map(|table| table.name.to_owned()).collect(),
            "describe it in schema.rs"
        );
        for table in TABLES {
            assert_eq!(
                store.column_names(table.name),
                column_names(table),
                "describe it in schema.rs"
            );
        }
    });
}

#[test]
fn a_table_comes_after_those_that_it_refers_to() {
    on_both_databases(|store| {
        let mut references = 0;
        for (position, table) in TABLES.iter().enumerate() {
            let referred = store.texts(&match store.is_sqlite() {
                true => format!("\"table\" FROM pragma_foreign_key_list('{}')", table.name),
                false => format!("confrelid::regclass::text FROM pg_constraint WHERE contype = 'f' AND conrelid = '{}'::regclass", table.name),
            });
            references += referred.len();
            assert!(
                referred
                    .iter()
                    .all(|name| TABLES[..position].iter().any(|earlier| earlier.name == name)),
                "{}",
                table.name
            );
        }
        assert!(references >= 6);
    });
}

#[test]
fn a_seal_is_bound_to_plain_columns_of_its_row_under_a_label_of_its_own() {
    let mut labels = BTreeSet::new();
    for table in TABLES {
        let is_plain = |name: &&str| {
            table.columns.iter().any(|column| column.name == *name && column.seal.is_none())
        };
        assert!(table.primary_key.iter().all(is_plain), "{}", table.name);
        for column in table.columns {
            assert!(
                column.seal.is_some() || !column.name.starts_with("sealed"),
                "{}.{}",
                table.name,
                column.name
            );
            let Some(seal) = &column.seal else { continue };
            assert!(
                labels.insert(seal.label) && seal.bound_to.iter().all(is_plain),
                "{}.{}",
                table.name,
                column.name
            );
        }
    }
}

#[test]
fn rows_that_expire_are_purged() {
    let expiring = TABLES.iter().filter(|table| column_names(table).contains(&"expires_at"));
    assert_eq!(expiring.count(), crate::expiry::Expiring::ALL.len(), "add the table to expiry.rs");
}

/// A backup holds a row as the list of its cells, and an older release must refuse one that has more.
#[test]
fn the_backups_format_rises_with_the_columns_and_keeps_their_order() {
    let formats = [
        "settings: name value; holders: id lookup sealed; documents: holder doc_type generation sealed_status sealed; \
         large_values: holder doc_type generation sealed; import_state: id visible owner alive_until; \
         import_batches: number generation doc_type added replaced; devices: hash holder sealed; admin_keys: hash sealed; \
         clients: hash expires_at sealed; published_files: path content; \
         status_lists: id version sealed sealed_taken sealed_revoked; copies: hash holder expires_at sealed; \
         audit: number sealed; withdrawals: id sealed",
    ];
    let included = TABLES.iter().filter(|table| table.backup == Backup::Included);
    let now: Vec<String> = included
        .map(|table| format!("{}: {}", table.name, column_names(table).join(" ")))
        .collect();
    let remedy = "raise FORMAT in backup/file.rs, and add this line to the list above";
    assert_eq!(
        formats.get(crate::backup::FORMAT as usize - 1),
        Some(&now.join("; ").as_str()),
        "{remedy}"
    );
    for earlier in formats.iter().flat_map(|format| format.split("; ")) {
        assert!(
            now.iter().any(|table| format!("{table} ").starts_with(&format!("{earlier} "))),
            "{earlier}"
        );
    }
}

/// A table with more columns than any real one, and with its sealed column last.
mod wide {
    use crate::table::{
        Backup, Column, ColumnType, Described, Place, Seal, Table, describe_tables,
    };

    describe_tables! {
        wide (id) [backup: Included, page: 2] {
            id -> BigInt,
            second -> Text,
            third -> BigInt,
            fourth -> Nullable<BigInt>,
            fifth -> Text,
            sixth -> Text,
            secret -> Binary [sealed as "wide", bound to id, sixth],
        }
    }
}

#[test]
fn every_column_of_a_wide_table_is_copied_and_sealed_again() {
    let table = wide::TABLES[0];
    let [old, new] =
        [(); 2].map(|()| DataKey::from_file(&DataKey::generate_file().unwrap()).unwrap());
    let row = |id: i64| {
        let sealed = old
            .seal(wide::wide::secret::place(&id.to_be_bytes(), b"six").parts(), b"kept")
            .unwrap();
        let text = |text: &str| Cell::Text(text.into());
        Row::new(
            table,
            vec![
                Cell::Number(id),
                text("two"),
                Cell::Number(3),
                Cell::Null,
                text("five"),
                text("six"),
                Cell::Bytes(sealed),
            ],
        )
        .unwrap()
    };
    on_both_databases(|store| {
        let bytes = if store.is_sqlite() { "BLOB" } else { "BYTEA" };
        store.sql(&format!("CREATE TABLE wide (id BIGINT PRIMARY KEY, second TEXT, third BIGINT, fourth BIGINT, fifth TEXT, sixth TEXT DEFAULT 'new', secret {bytes})"));
        let read_all = || {
            let mut all = Vec::new();
            let keep = |page| {
                all.extend(page);
                Ok(())
            };
            store.connections.read(|db| table.each_page(db, keep)).unwrap();
            all
        };
        let written = [1, 2, 3].map(row);
        store.connections.write(|db| table.insert(db, &written)).unwrap();
        assert!(read_all().iter().map(Row::cells).eq(written.iter().map(Row::cells)));

        for row in &written {
            store
                .connections
                .write(|db| table.replace(db, row, &row.resealed(std::slice::from_ref(&old), &new)))
                .unwrap();
        }
        for (id, row) in (1_i64..).zip(read_all()) {
            let opened = new.open(
                wide::wide::secret::place(&id.to_be_bytes(), b"six").parts(),
                row.bytes(wide::wide::secret),
            );
            assert_eq!(opened.unwrap(), b"kept");
        }

        let from_an_older_backup = [Row::new(table, row(4).cells()[..5].to_vec()).unwrap()];
        store.connections.write(|db| table.insert(db, &from_an_older_backup)).unwrap();
        assert_eq!(read_all()[3].text(wide::wide::sixth), "new");
    });
    assert!(Row::new(table_named("audit").unwrap(), row(1).cells().to_vec()).is_err());
}
