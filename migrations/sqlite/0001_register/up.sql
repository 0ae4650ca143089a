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

-- Of a document's rows, the one that counts has the highest generation up to import_state.visible.
-- There is more than one only during an import, and until that has been tidied up.
CREATE TABLE documents (
    holder BLOB NOT NULL REFERENCES holders ON DELETE CASCADE,
    doc_type TEXT NOT NULL,
    generation BIGINT NOT NULL,
    sealed_status BLOB NOT NULL,
    sealed BLOB NOT NULL,
    PRIMARY KEY (holder, doc_type, generation)
);

-- Portraits and other byte strings, apart so that an age check does not read them.
CREATE TABLE large_values (
    holder BLOB NOT NULL,
    doc_type TEXT NOT NULL,
    generation BIGINT NOT NULL,
    sealed BLOB NOT NULL,
    PRIMARY KEY (holder, doc_type, generation),
    FOREIGN KEY (holder, doc_type, generation) REFERENCES documents ON DELETE CASCADE
);

-- One row. An import owns it until alive_until, and writes the generation after the visible one.
CREATE TABLE import_state (
    id BIGINT NOT NULL PRIMARY KEY,
    visible BIGINT NOT NULL,
    owner BLOB,
    alive_until BIGINT NOT NULL
);
INSERT INTO import_state VALUES (1, 0, NULL, 0);

-- What each transaction of an import wrote, as holders' numbers end to end.
CREATE TABLE import_batches (
    number BIGINT NOT NULL PRIMARY KEY,
    generation BIGINT NOT NULL,
    doc_type TEXT NOT NULL,
    added BLOB NOT NULL,
    replaced BLOB NOT NULL
);

-- What was written or erased while an import ran, which that import leaves alone. '' is every type.
CREATE TABLE import_skips (
    lookup BLOB NOT NULL,
    doc_type TEXT NOT NULL,
    PRIMARY KEY (lookup, doc_type)
);

CREATE TABLE tokens (
    hash BLOB NOT NULL PRIMARY KEY,
    holder BLOB NOT NULL REFERENCES holders ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    sealed BLOB NOT NULL
) WITHOUT ROWID;
CREATE INDEX tokens_by_holder ON tokens (holder);

CREATE TABLE admin_keys (
    hash BLOB NOT NULL PRIMARY KEY,
    sealed BLOB NOT NULL
);

-- Public, signed files. They are verified again whenever they are read.
CREATE TABLE published_files (
    path TEXT NOT NULL PRIMARY KEY,
    content BLOB NOT NULL
);
