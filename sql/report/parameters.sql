-- Everything the page says of each parameter, most urgent first. Times are epoch seconds.
SELECT p.*, r.outlook, r.value, r.std_error, r.status, r.rate_per_day,
       f.rate_std_error, f.value AS forecast_value, epoch(r.as_of) AS as_of,
       epoch(r.expected_at) AS expected_at, epoch(r.earliest_at) AS earliest_at, epoch(r.latest_at) AS latest_at,
       epoch(e.last_jump) AS last_jump, epoch(e.last_crossing) AS last_crossing, epoch(d.last_day) AS last_trusted
FROM parameters AS p
JOIN ranking AS r USING (unit, model, parameter)
LEFT JOIN forecasts AS f USING (unit, model, parameter)
LEFT JOIN (
    SELECT unit, model, parameter,
           max(ts) FILTER (kind = 'jump') AS last_jump, max(ts) FILTER (kind = 'limit') AS last_crossing
    FROM events
    GROUP BY ALL
) AS e USING (unit, model, parameter)
LEFT JOIN (
    SELECT unit, model, parameter, max(day)::TIMESTAMPTZ AS last_day
    FROM daily
    WHERE status IN ('ok', 'calibrating')
    GROUP BY ALL
) AS d USING (unit, model, parameter)
ORDER BY r.urgency;
