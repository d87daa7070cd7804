-- Whose results should not be taken as current: failed in the last run, warned of, or two days behind?
SELECT unit, stale, data_until, coalesce(error, warnings) AS reason
FROM runs
WHERE stale OR warnings IS NOT NULL OR data_until IS NULL
   OR data_until < (SELECT max(data_until) FROM runs) - INTERVAL 2 DAY
ORDER BY stale DESC, unit;
