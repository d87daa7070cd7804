-- One row is a unit's parameter on a day, beside the other units that have the same model.
-- Only days whose status is ok or calibrating take part.
CREATE OR REPLACE VIEW sisters (
    unit,          -- The unit's name in the plant file.
    model,         -- The model's name in the plant file.
    parameter,     -- The parameter's name in the plant file.
    day,           -- The day, in the plant's time zone.
    value,         -- The unit's value, as in daily.
    sisters,       -- How many other units have a value on that day.
    sister_median, -- Their median.
    sister_min,    -- The least of them.
    sister_max,    -- The greatest of them.
    difference     -- value - sister_median.
) AS
SELECT unit, model, parameter, day, value,
       count(value) OVER rest, median(value) OVER rest, min(value) OVER rest, max(value) OVER rest,
       value - median(value) OVER rest
FROM daily
WHERE status IN ('ok', 'calibrating')
WINDOW rest AS (
    PARTITION BY model, parameter, day
    ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING EXCLUDE CURRENT ROW
);
