-- One row is a parameter at a time by a method.
CREATE TABLE IF NOT EXISTS estimates (
    unit VARCHAR NOT NULL,        -- The unit's name in the plant file.
    model VARCHAR NOT NULL,       -- The model's name in the plant file.
    method VARCHAR NOT NULL,      -- The method, such as kalman or tikhonov.
    kind VARCHAR NOT NULL,        -- filter (uses the past only) or smoother (also uses later data).
    parameter VARCHAR NOT NULL,   -- The parameter's name in the plant file.
    ts TIMESTAMPTZ NOT NULL,      -- Time of the sample.
    value DOUBLE,                 -- The estimate: finite or NULL.
    std_error DOUBLE,             -- Its standard error; value ± 1.96 std_error is the 95 % band.
    provisional BOOLEAN NOT NULL, -- True while later data can still revise a smoothed value.
    status VARCHAR NOT NULL       -- ok, or why not to trust the row.
);
