-- Every "sealed" column is encrypted and bound to its row; every "lookup" or "hash" is keyed.

CREATE TABLE settings (
    name TEXT NOT NULL PRIMARY KEY,
    value BYTEA NOT NULL
);

CREATE TABLE holders (
    id BYTEA NOT NULL PRIMARY KEY,
    lookup BYTEA NOT NULL UNIQUE,
    sealed BYTEA NOT NULL
);

CREATE TABLE documents (
    holder BYTEA NOT NULL REFERENCES holders ON DELETE CASCADE,
    doc_type TEXT NOT NULL,
    sealed_status BYTEA NOT NULL,
    sealed BYTEA NOT NULL,
    PRIMARY KEY (holder, doc_type)
);

-- Portraits and other byte strings, apart so that an age check does not read them.
CREATE TABLE large_values (
    holder BYTEA NOT NULL,
    doc_type TEXT NOT NULL,
    sealed BYTEA NOT NULL,
    PRIMARY KEY (holder, doc_type),
    FOREIGN KEY (holder, doc_type) REFERENCES documents ON DELETE CASCADE
);

CREATE TABLE tokens (
    hash BYTEA NOT NULL PRIMARY KEY,
    holder BYTEA NOT NULL REFERENCES holders ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX tokens_by_holder ON tokens (holder);
CREATE INDEX tokens_by_expiry ON tokens (expires_at);

CREATE TABLE admin_keys (
    hash BYTEA NOT NULL PRIMARY KEY,
    sealed BYTEA NOT NULL
);

-- Public, signed files. They are verified again whenever they are read.
CREATE TABLE published_files (
    path TEXT NOT NULL PRIMARY KEY,
    content BYTEA NOT NULL
);

-- Ciphertext does not compress, so PostgreSQL need not try.
ALTER TABLE large_values ALTER COLUMN sealed SET STORAGE EXTERNAL;
-- Every retrieval leaves a dead row.
ALTER TABLE tokens SET (autovacuum_vacuum_scale_factor = 0.05);
