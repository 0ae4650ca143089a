//! The one description of each table. Diesel's types, the places of its seals, its backup and the
//! rotation of its key all come from it. Tests hold it against what `migrations/` makes.
//!
//! A table comes after those that it refers to. A new column goes last, since a backup holds a row as
//! the list of its cells. A sealed column has a label, and the columns that its value is bound to:
//! neither can change without sealing every row again.

use crate::error::StoreError;
use crate::table::{Backup, Column, ColumnType, Described, Place, Seal, Table, describe_tables};

describe_tables! {
    settings (name) [backup: Included, rows_per_page: 200] {
        name -> Text,
        content -> Binary [sealed as "settings", bound to name],
    }

    holders (id) [backup: Included, rows_per_page: 200] {
        id -> Binary,
        lookup_hash -> Binary,
        sealed -> Binary [sealed as "holders", bound to id, lookup_hash],
    }

    documents (holder, doc_type, generation) [backup: Included, rows_per_page: 200] {
        holder -> Binary,
        doc_type -> Text,
        generation -> BigInt,
        sealed_status -> Binary [sealed as "document status", bound to holder, doc_type],
        sealed -> Binary [sealed as "documents", bound to holder, doc_type],
        terms -> Nullable<Binary>,
    }

    large_values (holder, doc_type, generation) [backup: Included, rows_per_page: 50] {
        holder -> Binary,
        doc_type -> Text,
        generation -> BigInt,
        sealed -> Binary [sealed as "large_values", bound to holder, doc_type],
    }

    import_state (id) [backup: Included, rows_per_page: 200] {
        id -> BigInt,
        visible_generation -> BigInt,
        owner -> Nullable<Binary>,
        alive_until -> BigInt,
    }

    import_batches (number) [backup: Included, rows_per_page: 200] {
        number -> BigInt,
        generation -> BigInt,
        doc_type -> Text,
        added -> Binary,
        replaced -> Binary,
    }

    import_skips (lookup, doc_type) [backup: LeftOut, rows_per_page: 200] {
        lookup -> Binary,
        doc_type -> Text,
    }

    import_notes (holder_key, id) [backup: Included, rows_per_page: 200] {
        holder_key -> Binary,
        id -> Binary,
        doc_type -> Text,
        kind -> SmallInt,
        terms -> Binary,
    }

    search_terms (term, holder_key) [backup: Included, rows_per_page: 5000] {
        term -> BigInt,
        holder_key -> Binary,
    }

    notices (hash) [backup: LeftOut, rows_per_page: 200] {
        hash -> Binary,
        due_at -> BigInt,
        expires_at -> BigInt,
        sealed -> Binary [sealed as "notices", bound to hash],
    }

    tokens (hash) [backup: LeftOut, rows_per_page: 200] {
        hash -> Binary,
        holder -> Binary,
        expires_at -> BigInt,
        sealed -> Binary [sealed as "tokens", bound to hash, holder, expires_at],
        stage -> SmallInt,
    }

    used_ids (hash) [backup: LeftOut, rows_per_page: 200] {
        hash -> Binary,
        expires_at -> BigInt,
    }

    devices (hash) [backup: Included, rows_per_page: 200] {
        hash -> Binary,
        holder -> Binary,
        sealed -> Binary [sealed as "devices", bound to hash, holder],
    }

    enrollments (hash) [backup: LeftOut, rows_per_page: 200] {
        hash -> Binary,
        holder -> Binary,
        expires_at -> BigInt,
        sealed -> Binary [sealed as "enrollments", bound to hash, holder, expires_at],
    }

    admin_keys (hash) [backup: Included, rows_per_page: 200] {
        hash -> Binary,
        sealed -> Binary [sealed as "admin_keys", bound to hash],
    }

    clients (hash) [backup: Included, rows_per_page: 200] {
        hash -> Binary,
        expires_at -> Nullable<BigInt>,
        sealed -> Binary [sealed as "clients", bound to hash],
    }

    published_files (path) [backup: Included, rows_per_page: 4] {
        path -> Text,
        content -> Binary,
    }

    status_lists (id) [backup: Included, rows_per_page: 4] {
        id -> Text,
        version -> BigInt,
        sealed -> Binary [sealed as "status_lists", bound to id],
        sealed_taken -> Binary [sealed as "status taken", bound to id],
        sealed_revoked -> Binary [sealed as "status revoked", bound to id],
    }

    copies (hash) [backup: Included, rows_per_page: 200] {
        hash -> Binary,
        holder -> Binary,
        expires_at -> BigInt,
        sealed -> Binary [sealed as "copies", bound to hash, holder],
    }

    audit (number) [backup: Included, rows_per_page: 200] {
        number -> BigInt,
        sealed -> Binary [sealed as "audit", bound to number],
    }

    audit_index (term, number) [backup: LeftOut, rows_per_page: 5000] {
        term -> BigInt,
        number -> BigInt,
    }

    withdrawals (id) [backup: Included, rows_per_page: 200] {
        id -> Binary,
        sealed -> Binary [sealed as "withdrawals", bound to id],
    }

    console_rows (hash) [backup: LeftOut, rows_per_page: 50] {
        hash -> Binary,
        kind -> BigInt,
        expires_at -> BigInt,
        sealed -> Binary [sealed as "console_rows", bound to hash, kind, expires_at],
    }

    upload_parts (hash) [backup: LeftOut, rows_per_page: 4] {
        hash -> Binary,
        expires_at -> BigInt,
        sealed -> Binary [sealed as "upload_parts", bound to hash, expires_at],
    }
}

diesel::allow_tables_to_appear_in_same_query!(
    holders,
    documents,
    large_values,
    tokens,
    devices,
    copies
);

pub fn table_named(name: &str) -> Result<&'static Table, StoreError> {
    TABLES.iter().copied().find(|table| table.name == name).ok_or(StoreError::NewerFormat)
}
