-- A replica of release 0.1 looks at the migrations only when it starts. If it went on serving, it would change
-- records without ending their copies or indexing them. All that it does to the register names one of these
-- columns, so from this commit on it gets errors, answers 503 and reports that it is not ready.
-- The status lists are left readable on purpose: it would otherwise serve its last one for a day.
ALTER TABLE holders RENAME COLUMN lookup TO lookup_hash;
ALTER TABLE import_state RENAME COLUMN visible TO visible_generation;
ALTER TABLE settings RENAME COLUMN value TO content;
