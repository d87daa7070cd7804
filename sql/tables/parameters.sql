-- One row is a parameter of a model on a unit, as it was set when its estimates were made.
CREATE TABLE IF NOT EXISTS parameters (
    unit VARCHAR NOT NULL,           -- The unit's name in the plant file.
    model VARCHAR NOT NULL,          -- The model's name in the plant file.
    parameter VARCHAR NOT NULL,      -- The parameter's name in the plant file.
    position INTEGER NOT NULL,       -- Its place among the model's parameters, from 1.
    value_unit VARCHAR,              -- The parameter's unit of measure, from the plant file.
    min_value DOUBLE,                -- Its min in the plant file.
    max_value DOUBLE,                -- Its max in the plant file.
    limit_value DOUBLE,              -- The parameter's limit in the plant file.
    limit_side VARCHAR,              -- upper if values above the limit are due for maintenance, lower if those below.
    drift_method VARCHAR NOT NULL,   -- The method shown in drift: the first smoother, else the first filter.
    filter_method VARCHAR,           -- The model's first filter, if it lists one.
    horizon_seconds DOUBLE NOT NULL, -- The model's horizon: drift is what lasts at least this long.
    equation VARCHAR                 -- The model's equations, one on each line.
);
