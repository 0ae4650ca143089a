-- What the console keeps for hours: sessions, what became of each form, and uploads.
CREATE TABLE console_rows (
    hash BYTEA NOT NULL PRIMARY KEY,
    kind BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX console_rows_by_kind ON console_rows (kind);

-- The files of uploads, in pieces.
CREATE TABLE upload_parts (
    hash BYTEA NOT NULL PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX upload_parts_by_end ON upload_parts (expires_at);
