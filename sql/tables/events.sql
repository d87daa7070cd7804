-- One row is a jump in a parameter, or a crossing of its limit.
CREATE TABLE IF NOT EXISTS events (
    unit VARCHAR NOT NULL,      -- The unit's name in the plant file.
    model VARCHAR NOT NULL,     -- The model's name in the plant file.
    parameter VARCHAR NOT NULL, -- The parameter's name in the plant file.
    kind VARCHAR NOT NULL,      -- jump or limit.
    ts TIMESTAMPTZ NOT NULL,    -- The first sample after the jump, or past the limit.
    detected_at TIMESTAMPTZ,    -- When the data first showed it.
    size DOUBLE,                -- A jump's signed step; the signed furthest excursion past a limit.
    std_error DOUBLE,           -- Standard error of size.
    known BOOLEAN NOT NULL      -- True for a jump at a time listed under the unit's maintenance.
);
