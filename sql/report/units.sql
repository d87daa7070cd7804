-- The state of each unit's results.
SELECT unit, stale, error, warnings, epoch(data_until) AS data_until FROM runs ORDER BY unit;
