-- Write the rows of `runs` from the facts of all units.
INSERT INTO runs
SELECT f.unit, CASE WHEN f.error IS NULL THEN 'ok' ELSE 'failed' END, f.error IS NOT NULL, f.error, f.warnings,
       (SELECT max(last_ts) FROM internal.days AS d WHERE d.unit = f.unit),
       f.updated_at::TIMESTAMPTZ, f.version, f.plant_fingerprint
FROM facts AS f
ORDER BY f.unit;
