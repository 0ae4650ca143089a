-- Every "sealed" column is encrypted and bound to its row; every "lookup" or "hash" is keyed.

CREATE TABLE settings (
    name TEXT NOT NULL PRIMARY KEY,
    value BLOB NOT NULL
);

CREATE TABLE holders (
    id BLOB NOT NULL PRIMARY KEY,
    lookup BLOB NOT NULL UNIQUE,
    sealed BLOB NOT NULL
);

CREATE TABLE documents (
    holder BLOB NOT NULL REFERENCES holders ON DELETE CASCADE,
    doc_type TEXT NOT NULL,
    sealed_status BLOB NOT NULL,
    sealed BLOB NOT NULL,
    PRIMARY KEY (holder, doc_type)
);

-- Portraits and other byte strings, apart so that an age check does not read them.
CREATE TABLE large_values (
    holder BLOB NOT NULL,
    doc_type TEXT NOT NULL,
    sealed BLOB NOT NULL,
    PRIMARY KEY (holder, doc_type),
    FOREIGN KEY (holder, doc_type) REFERENCES documents ON DELETE CASCADE
);

CREATE TABLE tokens (
    hash BLOB NOT NULL PRIMARY KEY,
    holder BLOB NOT NULL REFERENCES holders ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    sealed BLOB NOT NULL
) WITHOUT ROWID;
CREATE INDEX tokens_by_holder ON tokens (holder);
CREATE INDEX tokens_by_expiry ON tokens (expires_at);

CREATE TABLE admin_keys (
    hash BLOB NOT NULL PRIMARY KEY,
    sealed BLOB NOT NULL
);

-- Public, signed files. They are verified again whenever they are read.
CREATE TABLE published_files (
    path TEXT NOT NULL PRIMARY KEY,
    content BLOB NOT NULL
);
