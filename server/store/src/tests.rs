//! The description of the tables, held against both databases and against the backups of each release.

use std::collections::BTreeSet;

use mdoc_crypto::DataKey;
use mdoc_service::database::DatabaseUrl;
use tempfile::TempDir;

use crate::schema::{TABLES, table_named};
use crate::store::{ChangeEffects, Store, StoreMetrics, StoreOptions};
use crate::table::{Backup, Cell, Kind, Row, Table};
use crate::testing::new_postgres_url;

pub(crate) fn on_both_databases(test: impl Fn(&Store)) {
    let folder = TempDir::new().unwrap();
    let key_file = folder.path().join("data.key");
    std::fs::write(&key_file, DataKey::generate_file().unwrap()).unwrap();
    let sqlite = DatabaseUrl::Sqlite(folder.path().join("test.db"));
    for url in [sqlite].into_iter().chain(new_postgres_url().map(DatabaseUrl::Postgres)) {
        let options = StoreOptions {
            url,
            key_files: vec![key_file.clone()],
            queue: 1,
            max_waiting: 1,
            on_change: ChangeEffects::default(),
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

/// Pages follow the primary key, so one that is not unique would drop rows from a backup.
#[test]
fn each_primary_key_and_type_is_described_rightly() {
    on_both_databases(|store| {
        for Table { name, primary_key, columns, .. } in TABLES {
            let (key, types) = match store.is_sqlite() {
                true => (
                    format!("name FROM pragma_table_info('{name}') WHERE pk > 0 ORDER BY pk"),
                    format!("lower(type) FROM pragma_table_info('{name}') ORDER BY cid"),
                ),
                false => (
                    format!(
                        "column_name::text FROM information_schema.key_column_usage NATURAL JOIN information_schema.table_constraints \
                         WHERE table_name = '{name}' AND constraint_type = 'PRIMARY KEY' ORDER BY ordinal_position"
                    ),
                    format!(
                        "data_type::text FROM information_schema.columns WHERE table_schema = 'public' AND table_name = '{name}' ORDER BY ordinal_position"
                    ),
                ),
            };
            assert_eq!(store.texts(&key), *primary_key, "correct the key of {name} in schema.rs");
            for (column, sql_type) in columns.iter().zip(store.texts(&types)) {
                let fitting: &[&str] = match column.kind {
                    Kind::Bytes => &["blob", "bytea"],
                    Kind::Text => &["text"],
                    Kind::Number => &["bigint", "smallint"],
                };
                assert!(
                    fitting.contains(&sql_type.as_str()),
                    "{name}.{} is {sql_type}; say so in schema.rs",
                    column.name
                );
            }
        }
    });
}

#[test]
fn both_databases_have_the_same_migrations() {
    let [sqlite, postgres] = ["sqlite", "postgres"].map(|database| {
        let folder = format!("{}/../../migrations/{database}", env!("CARGO_MANIFEST_DIR"));
        std::fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().file_name())
            .collect::<BTreeSet<_>>()
    });
    assert_eq!(sqlite, postgres);
}

#[test]
fn a_table_comes_after_those_that_it_refers_to_and_a_holders_rows_go_with_the_holder() {
    on_both_databases(|store| {
        for (position, table) in TABLES.iter().enumerate() {
            let name = table.name;
            let (references, cascading) = match store.is_sqlite() {
                true => (
                    format!("\"table\" FROM pragma_foreign_key_list('{name}') WHERE true"),
                    "on_delete = 'CASCADE' AND \"from\" = 'holder'",
                ),
                false => (
                    format!(
                        "confrelid::regclass::text FROM pg_constraint WHERE contype = 'f' AND conrelid = '{name}'::regclass"
                    ),
                    "confdeltype = 'c' AND pg_get_constraintdef(oid) LIKE 'FOREIGN KEY (holder%'",
                ),
            };
            for referred in store.texts(&references) {
                let is_earlier = TABLES[..position].iter().any(|earlier| earlier.name == referred);
                assert!(is_earlier, "in schema.rs, put {name} after {referred}");
            }
            if column_names(table).contains(&"holder") {
                let is_erased = !store.texts(&format!("{references} AND {cascading}")).is_empty();
                assert!(is_erased, "{name}.holder needs REFERENCES holders ON DELETE CASCADE");
            }
        }
    });
}

#[test]
fn a_seal_is_bound_to_plain_columns_of_its_row_under_a_label_of_its_own() {
    let mut labels = BTreeSet::new();
    for table in TABLES {
        let is_plain = |name: &&str| {
            table.columns.iter().any(|column| column.name == *name && column.seal.is_none())
        };
        assert!(
            table.primary_key.iter().all(is_plain),
            "the key of {} cannot be sealed",
            table.name
        );
        for column in table.columns {
            let name = format!("{}.{}", table.name, column.name);
            let Some(seal) = &column.seal else {
                assert!(!column.name.starts_with("sealed"), "mark {name} as sealed in schema.rs");
                continue;
            };
            assert!(labels.insert(seal.label), "give {name} a label of its own");
            assert!(
                seal.bound_to.iter().all(is_plain),
                "bind {name} to columns that are not sealed"
            );
        }
    }
}

#[test]
fn rows_that_expire_are_purged() {
    let expiring = TABLES.iter().filter(|table| column_names(table).contains(&"expires_at"));
    assert_eq!(expiring.count(), crate::expiry::Expiring::ALL.len(), "add the table to expiry.rs");
}

#[test]
fn only_what_is_under_way_is_left_out_of_a_backup() {
    let left_out = TABLES.iter().filter(|table| table.backup == Backup::LeftOut);
    assert_eq!(
        left_out.map(|table| table.name).collect::<Vec<_>>(),
        [
            "import_skips",
            "notices",
            "tokens",
            "used_ids",
            "enrollments",
            "audit_index",
            "console_rows",
            "upload_parts"
        ],
        "a restore loses these rows; add a table here only if it should"
    );
}

/// A backup holds a row as the list of its cells, and an older release must refuse one that has more.
/// It holds no names of columns, so one that is renamed gets its new name in every line.
#[test]
fn the_backups_format_rises_with_the_columns_and_keeps_their_order() {
    let formats = [
        "settings: name content; holders: id lookup_hash sealed; documents: holder doc_type generation sealed_status sealed; \
         large_values: holder doc_type generation sealed; import_state: id visible_generation owner alive_until; \
         import_batches: number generation doc_type added replaced; devices: hash holder sealed; admin_keys: hash sealed; \
         clients: hash expires_at sealed; published_files: path content; \
         status_lists: id version sealed sealed_taken sealed_revoked; copies: hash holder expires_at sealed; \
         audit: number sealed; withdrawals: id sealed",
        "settings: name content; holders: id lookup_hash sealed; documents: holder doc_type generation sealed_status sealed terms; \
         large_values: holder doc_type generation sealed; import_state: id visible_generation owner alive_until; \
         import_batches: number generation doc_type added replaced; import_notes: holder_key id doc_type kind terms; \
         search_terms: term holder_key; devices: hash holder sealed; admin_keys: hash sealed; \
         clients: hash expires_at sealed; published_files: path content; \
         status_lists: id version sealed sealed_taken sealed_revoked; copies: hash holder expires_at sealed; \
         audit: number sealed; withdrawals: id sealed",
    ];
    let included = TABLES.iter().filter(|table| table.backup == Backup::Included);
    let now: Vec<String> = included
        .map(|table| format!("{}: {}", table.name, column_names(table).join(" ")))
        .collect();
    let remedy = "add the new line to `formats`, leaving the earlier ones, and have FORMAT in backup/file.rs count them";
    assert_eq!(
        formats.get(crate::backup::FORMAT as usize - 1),
        Some(&now.join("; ").as_str()),
        "{remedy}"
    );
    for earlier in formats.iter().flat_map(|format| format.split("; ")) {
        assert!(
            now.iter().any(|table| format!("{table} ").starts_with(&format!("{earlier} "))),
            "older backups hold {earlier}; keep these, and add columns last"
        );
    }
}

/// A table with more columns than any real one, and with its sealed column last.
mod wide {
    use crate::table::{
        Backup, Column, ColumnType, Described, Place, Seal, Table, describe_tables,
    };

    describe_tables! {
        wide (id) [backup: Included, rows_per_page: 2] {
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
