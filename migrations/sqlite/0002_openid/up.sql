-- Authorization codes are rows of "tokens", so that one write spends a token and makes its code.

-- An operator's client has no expiry.
CREATE TABLE clients (
    hash BLOB NOT NULL PRIMARY KEY,
    expires_at BIGINT,
    sealed BLOB NOT NULL
);

-- The ids of assertions that must not be replayed, until they expire.
CREATE TABLE used_ids (
    hash BLOB NOT NULL PRIMARY KEY,
    expires_at BIGINT NOT NULL
);
CREATE INDEX used_ids_by_expiry ON used_ids (expires_at);
