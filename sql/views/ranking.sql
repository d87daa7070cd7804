-- One row is a parameter of a unit, most urgent first: limits reached (the furthest past first),
-- then limits approached (the soonest first), then other parameters with a limit, then the rest.
CREATE OR REPLACE VIEW ranking (
    urgency,      -- Place in the ranking, from 1.
    unit,         -- The unit's name in the plant file.
    model,        -- The model's name in the plant file.
    parameter,    -- The parameter's name in the plant file.
    outlook,      -- reached, approaching, no_trend, receding, no_limit or unknown.
    days_left,    -- Days from as_of to expected_at; 0 once the limit is reached.
    expected_at,  -- When the limit is expected; NULL without a real trend toward it.
    earliest_at,  -- Start of the 90 % interval of that time.
    latest_at,    -- End of that interval; NULL if it is open.
    value,        -- The newest estimate, as in latest.
    std_error,    -- Its standard error; value ± 1.96 std_error is the 95 % band.
    value_unit,   -- The parameter's unit of measure, from the plant file.
    limit_value,  -- The parameter's limit in the plant file.
    rate_per_day, -- The present drift rate, since the last jump.
    as_of,        -- Time of the last sample.
    status,       -- ok, or why not to trust the newest estimate.
    stale         -- True if the unit's last run failed, so that its results are older ones.
) AS
WITH outlooks AS (
    SELECT p.unit, p.model, p.parameter, p.position, p.value_unit, p.limit_value,
           coalesce(f.outlook, CASE WHEN p.limit_value IS NULL THEN 'no_limit' ELSE 'unknown' END) AS outlook,
           f.value AS level, f.rate_per_day, f.as_of, f.expected_at, f.earliest_at, f.latest_at
    FROM parameters AS p
    LEFT JOIN forecasts AS f USING (unit, model, parameter)
)
SELECT
    row_number() OVER (
        ORDER BY
            limit_value IS NULL,
            list_position(['reached', 'approaching', 'unknown', 'no_trend', 'receding'], outlook),
            CASE WHEN outlook = 'reached' THEN abs(level / limit_value - 1) END DESC,
            expected_at, unit, model, position
    ) AS urgency,
    unit, model, parameter, outlook,
    CASE outlook WHEN 'reached' THEN 0 ELSE (epoch(expected_at) - epoch(as_of)) / 86400 END,
    expected_at, earliest_at, latest_at,
    l.value, l.std_error, value_unit, limit_value, rate_per_day, as_of, l.status, r.stale
FROM outlooks
LEFT JOIN latest AS l USING (unit, model, parameter)
JOIN runs AS r USING (unit)
ORDER BY urgency;
