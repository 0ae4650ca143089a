-- What operators did. Each entry holds the hash of the one before it.
CREATE TABLE audit (
    number BIGINT NOT NULL PRIMARY KEY,
    sealed BYTEA NOT NULL
);

-- Every revocation and erasure, so that restoring an older backup can repeat it.
CREATE TABLE withdrawals (
    id BYTEA NOT NULL PRIMARY KEY,
    sealed BYTEA NOT NULL
);
