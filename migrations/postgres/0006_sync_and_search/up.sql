-- Its entries in search_terms, eight bytes each. NULL until the row has been indexed.
ALTER TABLE documents ADD COLUMN terms BYTEA;

-- Keyed hashes of document numbers, and of family names with birth dates. There is no foreign key, since
-- its index could not be filled in the same order: a row is deleted by way of documents.terms.
CREATE TABLE search_terms (
    term BIGINT NOT NULL,
    holder_key BYTEA NOT NULL,
    PRIMARY KEY (term, holder_key)
);

-- What happened to a document while an import ran, which that import's commit takes into account.
CREATE TABLE import_notes (
    holder_key BYTEA NOT NULL,
    id BYTEA NOT NULL,
    doc_type TEXT NOT NULL,
    kind SMALLINT NOT NULL,
    terms BYTEA NOT NULL,
    PRIMARY KEY (holder_key, id)
);

-- Calls of the webhook that are still to be made.
CREATE TABLE notices (
    hash BYTEA NOT NULL PRIMARY KEY,
    due_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX notices_by_turn ON notices (due_at);

-- Keyed hashes of what audit entries are about. The row whose term is 0 says how far the index reaches.
CREATE TABLE audit_index (
    term BIGINT NOT NULL,
    number BIGINT NOT NULL,
    PRIMARY KEY (term, number)
);
