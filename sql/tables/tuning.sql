-- One row is a setting that Driftline tuned, and the data that it came from.
CREATE TABLE IF NOT EXISTS tuning (
    unit VARCHAR NOT NULL,   -- The unit's name in the plant file.
    model VARCHAR NOT NULL,  -- The model's name in the plant file.
    method VARCHAR NOT NULL, -- The method that the setting is for.
    name VARCHAR NOT NULL,   -- What was tuned, such as noise or drift.
    subject VARCHAR,         -- The parameter, output or state that it belongs to, if any.
    value DOUBLE,            -- The tuned value.
    ts TIMESTAMPTZ,          -- When it came into force; it holds until the next tuning.
    data_from TIMESTAMPTZ,   -- Start of the data that it was tuned on.
    data_to TIMESTAMPTZ      -- End of that data. In the row named calibration_span, the end of calibration.
);
