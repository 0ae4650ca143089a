//! The tables of `migrations/verifier/`.

diesel::table! {
    verifier_format (version) {
        version -> Integer,
        sealed -> Binary,
    }
}

diesel::table! {
    verifier_keys (hash) {
        hash -> Binary,
        sealed -> Binary,
    }
}

diesel::table! {
    verifier_sessions (hash) {
        hash -> Binary,
        step -> Integer,
        expires_at -> BigInt,
        sealed -> Binary,
    }
}
