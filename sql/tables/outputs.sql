-- One row is a measured output at a time, beside what a method makes of it.
CREATE TABLE IF NOT EXISTS outputs (
    unit VARCHAR NOT NULL,   -- The unit's name in the plant file.
    model VARCHAR NOT NULL,  -- The model's name in the plant file.
    method VARCHAR NOT NULL, -- The method, such as kalman or tikhonov.
    kind VARCHAR NOT NULL,   -- filter (uses the past only) or smoother (also uses later data).
    output VARCHAR NOT NULL, -- The measured output: an equation's left side, or a state.
    ts TIMESTAMPTZ NOT NULL, -- Time of the sample.
    measured DOUBLE,         -- What was measured; NULL where it is missing or `when` does not hold.
    modelled DOUBLE,         -- What the equation gives with the estimates at this time.
    predicted DOUBLE,        -- Filters only: what the estimates of one horizon earlier give.
    status VARCHAR NOT NULL  -- The sample: ok, no_data, spike or frozen.
);
