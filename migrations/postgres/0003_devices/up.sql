CREATE TABLE devices (
    hash BYTEA NOT NULL PRIMARY KEY,
    holder BYTEA NOT NULL REFERENCES holders ON DELETE CASCADE,
    sealed BYTEA NOT NULL
);
CREATE INDEX devices_by_holder ON devices (holder);

CREATE TABLE enrollments (
    hash BYTEA NOT NULL PRIMARY KEY,
    holder BYTEA NOT NULL REFERENCES holders ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    sealed BYTEA NOT NULL
);
CREATE INDEX enrollments_by_holder ON enrollments (holder);
CREATE INDEX enrollments_by_expiry ON enrollments (expires_at);

-- A consent lives in its token's row, so that spending the token erases it.
-- 0: no reader waits; 1: one does; 2: a second reader has cancelled the token.
ALTER TABLE tokens ADD COLUMN stage SMALLINT NOT NULL DEFAULT 0;
CREATE INDEX tokens_under_way ON tokens (holder) WHERE stage > 0;
