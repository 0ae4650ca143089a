-- One row. Its sealed value opens only with the right data key.
CREATE TABLE verifier_format (
    version INTEGER PRIMARY KEY,
    sealed BYTEA NOT NULL
);

-- Found by the SHA-256 of the key's secret.
CREATE TABLE verifier_keys (
    hash BYTEA PRIMARY KEY,
    sealed BYTEA NOT NULL
);

-- Found by the SHA-256 of the token in the wallet's addresses. Each change names the step that it follows.
CREATE TABLE verifier_sessions (
    hash BYTEA PRIMARY KEY,
    step INTEGER NOT NULL,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX verifier_sessions_by_expiry ON verifier_sessions (expires_at);
