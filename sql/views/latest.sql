-- The newest row of drift for each parameter.
CREATE OR REPLACE VIEW latest (
    unit,        -- The unit's name in the plant file.
    model,       -- The model's name in the plant file.
    method,      -- The method, such as kalman or tikhonov.
    kind,        -- filter (uses the past only) or smoother (also uses later data).
    parameter,   -- The parameter's name in the plant file.
    ts,          -- Time of the sample.
    value,       -- The estimate: finite or NULL.
    std_error,   -- Its standard error; value ± 1.96 std_error is the 95 % band.
    provisional, -- True while later data can still revise a smoothed value.
    status       -- ok, or why not to trust the row.
) AS
SELECT d.unit, d.model, d.method, d.kind, d.parameter,
       d.last_ts, d.last_value, d.last_std_error, d.provisional, d.last_status
FROM internal.days AS d
SEMI JOIN parameters AS p ON d.unit = p.unit AND d.model = p.model AND d.method = p.drift_method
QUALIFY d.day = max(d.day) OVER (PARTITION BY d.unit, d.model, d.parameter)
ORDER BY d.unit, d.model, d.parameter;
