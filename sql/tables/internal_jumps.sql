-- The jumps of events, by partition. Not for queries: it may change in any release.
CREATE TABLE IF NOT EXISTS internal.jumps (
    unit VARCHAR NOT NULL,       -- The unit's name in the plant file.
    model VARCHAR NOT NULL,      -- The model's name in the plant file.
    parameter VARCHAR NOT NULL,  -- The parameter's name in the plant file.
    ts TIMESTAMPTZ NOT NULL,     -- The first sample after the jump.
    detected_at TIMESTAMPTZ,     -- When the data first showed it.
    size DOUBLE,                 -- The signed step.
    std_error DOUBLE,            -- Standard error of size.
    known BOOLEAN NOT NULL,      -- True for a jump at a time listed under the unit's maintenance.
    part_ts TIMESTAMPTZ NOT NULL -- First sample of the partition that produced the row.
);
