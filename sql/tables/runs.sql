-- One row is the state of a unit's results. No other table holds wall-clock times.
CREATE TABLE IF NOT EXISTS runs (
    unit VARCHAR NOT NULL,             -- The unit's name in the plant file.
    status VARCHAR NOT NULL,           -- ok or failed: how the unit's last run ended.
    stale BOOLEAN NOT NULL,            -- True if the unit's last run failed, so that its results are older ones.
    error VARCHAR,                     -- Why it failed.
    warnings VARCHAR,                  -- What the run warned of, one on each line.
    data_until TIMESTAMPTZ,            -- Time of the unit's newest published estimate.
    updated_at TIMESTAMPTZ,            -- When its results last changed.
    version VARCHAR NOT NULL,          -- The version of Driftline that last ran it.
    plant_fingerprint VARCHAR NOT NULL -- Fingerprint of the plant file in that run.
);
