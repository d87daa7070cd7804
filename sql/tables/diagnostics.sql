-- One row is a figure from a method's inner workings at a time.
CREATE TABLE IF NOT EXISTS diagnostics (
    unit VARCHAR NOT NULL,   -- The unit's name in the plant file.
    model VARCHAR NOT NULL,  -- The model's name in the plant file.
    method VARCHAR NOT NULL, -- The method, such as kalman or tikhonov.
    kind VARCHAR NOT NULL,   -- filter (uses the past only) or smoother (also uses later data).
    name VARCHAR NOT NULL,   -- What it is, such as window, iterations or stage.
    ts TIMESTAMPTZ NOT NULL, -- Time of the sample.
    value DOUBLE NOT NULL    -- The figure.
);
