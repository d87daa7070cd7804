-- One row is a parameter's present rate, and when it reaches its limit.
CREATE TABLE IF NOT EXISTS forecasts (
    unit VARCHAR NOT NULL,      -- The unit's name in the plant file.
    model VARCHAR NOT NULL,     -- The model's name in the plant file.
    parameter VARCHAR NOT NULL, -- The parameter's name in the plant file.
    as_of TIMESTAMPTZ,          -- Time of the last sample.
    value DOUBLE,               -- The level from which the forecast starts.
    rate_per_day DOUBLE,        -- The present drift rate, since the last jump.
    rate_std_error DOUBLE,      -- Standard error of that rate.
    limit_value DOUBLE,         -- The parameter's limit in the plant file.
    outlook VARCHAR NOT NULL,   -- reached, approaching, no_trend, receding, no_limit or unknown.
    expected_at TIMESTAMPTZ,    -- When the limit is expected; NULL without a real trend toward it.
    earliest_at TIMESTAMPTZ,    -- Start of the 90 % interval of that time.
    latest_at TIMESTAMPTZ       -- End of that interval; NULL if it is open.
);
