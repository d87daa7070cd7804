-- The one row says how to read this database.
CREATE TABLE IF NOT EXISTS publication (
    format_version INTEGER NOT NULL, -- Version of the database's layout.
    timezone VARCHAR NOT NULL        -- The plant's time zone, in which days begin and end.
);
