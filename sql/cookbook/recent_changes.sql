-- What jumped or crossed its limit in the last 90 days of data, and how soon could we have known?
SELECT unit, parameter, kind, ts, size, (epoch(detected_at) - epoch(ts)) / 3600 AS hours_to_detect
FROM events
WHERE ts > (SELECT max(data_until) FROM runs) - INTERVAL 90 DAY
ORDER BY ts DESC, unit;
