-- One row is a count of readings. A tag's counts add up to its readings in the files.
CREATE TABLE IF NOT EXISTS data_quality (
    unit VARCHAR NOT NULL,   -- The unit's name in the plant file.
    tag VARCHAR NOT NULL,    -- The tag's name in the logs.
    day DATE,                -- The day, in the plant's time zone; NULL for readings without a usable time.
    status VARCHAR NOT NULL, -- good, or the reason why the readings were not used.
    readings BIGINT NOT NULL -- How many.
);
