-- The trajectory to use: the estimates of the model's first smoother, else of its first filter.
CREATE OR REPLACE VIEW drift (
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
SELECT e.*
FROM estimates AS e
SEMI JOIN parameters AS p ON e.unit = p.unit AND e.model = p.model AND e.method = p.drift_method;
