-- A day of estimates, behind daily and latest. Not for queries: it may change in any release.
CREATE TABLE IF NOT EXISTS internal.days (
    unit VARCHAR NOT NULL,        -- The unit's name in the plant file.
    model VARCHAR NOT NULL,       -- The model's name in the plant file.
    method VARCHAR NOT NULL,      -- The method, such as kalman or tikhonov.
    kind VARCHAR NOT NULL,        -- filter (uses the past only) or smoother (also uses later data).
    parameter VARCHAR NOT NULL,   -- The parameter's name in the plant file.
    day DATE NOT NULL,            -- The day, in the plant's time zone.
    value DOUBLE,                 -- Mean of the day's most trusted estimates: those with this row's status.
    min_value DOUBLE,             -- The least of them.
    max_value DOUBLE,             -- The greatest of them.
    std_error DOUBLE,             -- Their mean standard error.
    estimates INTEGER NOT NULL,   -- How many they are.
    provisional BOOLEAN NOT NULL, -- True while later data can still revise a smoothed value.
    status VARCHAR NOT NULL,      -- ok if any estimate of the day is, else the mildest status of the day.
    last_ts TIMESTAMPTZ NOT NULL, -- Time of the day's last estimate.
    last_value DOUBLE,            -- Its value.
    last_std_error DOUBLE,        -- Its standard error.
    last_status VARCHAR NOT NULL  -- Its status.
);
