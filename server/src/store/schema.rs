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
    documents (holder, doc_type) {
        holder -> Binary,
        doc_type -> Text,
        sealed_status -> Binary,
        sealed -> Binary,
    }
}

diesel::table! {
    large_values (holder, doc_type) {
        holder -> Binary,
        doc_type -> Text,
        sealed -> Binary,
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

diesel::allow_tables_to_appear_in_same_query!(documents, large_values, tokens);
