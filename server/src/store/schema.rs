//! The tables, as `migrations/` makes them.

diesel::table! {
    settings (name) {
        name -> Text,
        value -> Binary,
    }
}

diesel::table! {
    holders (id) {
        id -> Binary,
        lookup -> Binary,
        sealed -> Binary,
    }
}

diesel::table! {
    documents (holder, doc_type, generation) {
        holder -> Binary,
        doc_type -> Text,
        generation -> BigInt,
        sealed_status -> Binary,
        sealed -> Binary,
    }
}

diesel::table! {
    large_values (holder, doc_type, generation) {
        holder -> Binary,
        doc_type -> Text,
        generation -> BigInt,
        sealed -> Binary,
    }
}

diesel::table! {
    import_state (id) {
        id -> BigInt,
        visible -> BigInt,
        owner -> Nullable<Binary>,
        alive_until -> BigInt,
    }
}

diesel::table! {
    import_batches (number) {
        number -> BigInt,
        generation -> BigInt,
        doc_type -> Text,
        added -> Binary,
        replaced -> Binary,
    }
}

diesel::table! {
    import_skips (lookup, doc_type) {
        lookup -> Binary,
        doc_type -> Text,
    }
}

diesel::table! {
    tokens (hash) {
        hash -> Binary,
        holder -> Binary,
        expires_at -> BigInt,
        sealed -> Binary,
        stage -> SmallInt,
    }
}

diesel::table! {
    devices (hash) {
        hash -> Binary,
        holder -> Binary,
        sealed -> Binary,
    }
}

diesel::table! {
    enrollments (hash) {
        hash -> Binary,
        holder -> Binary,
        expires_at -> BigInt,
        sealed -> Binary,
    }
}

diesel::table! {
    admin_keys (hash) {
        hash -> Binary,
        sealed -> Binary,
    }
}

diesel::table! {
    published_files (path) {
        path -> Text,
        content -> Binary,
    }
}

diesel::table! {
    clients (hash) {
        hash -> Binary,
        expires_at -> Nullable<BigInt>,
        sealed -> Binary,
    }
}

diesel::table! {
    used_ids (hash) {
        hash -> Binary,
        expires_at -> BigInt,
    }
}

diesel::table! {
    status_lists (id) {
        id -> Text,
        version -> BigInt,
        sealed -> Binary,
        sealed_taken -> Binary,
        sealed_revoked -> Binary,
    }
}

diesel::table! {
    copies (hash) {
        hash -> Binary,
        holder -> Binary,
        expires_at -> BigInt,
        sealed -> Binary,
    }
}

diesel::table! {
    audit (number) {
        number -> BigInt,
        sealed -> Binary,
    }
}

diesel::table! {
    withdrawals (id) {
        id -> Binary,
        sealed -> Binary,
    }
}

diesel::allow_tables_to_appear_in_same_query!(holders, documents, large_values, tokens);
