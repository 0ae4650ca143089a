-- One bit an entry: which are given out, and which are revoked. The version counts revocations.
CREATE TABLE status_lists (
    id TEXT NOT NULL PRIMARY KEY,
    version BIGINT NOT NULL,
    sealed BYTEA NOT NULL,
    sealed_taken BYTEA NOT NULL,
    sealed_revoked BYTEA NOT NULL
);

-- The status entries of one batch of signed copies, until those expire.
CREATE TABLE copies (
    hash BYTEA NOT NULL PRIMARY KEY,
    holder BYTEA NOT NULL REFERENCES holders ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX copies_by_holder ON copies (holder);
CREATE INDEX copies_by_expiry ON copies (expires_at);
