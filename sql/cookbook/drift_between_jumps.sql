-- Is it fouling faster than it used to? The drift rate of each run between two jumps.
SELECT d.unit, d.parameter, min(d.day) AS first_day, max(d.day) AS last_day,
       regr_slope(d.value, d.day - DATE '2000-01-01') AS rate_per_day
FROM daily AS d
ASOF LEFT JOIN (FROM events WHERE kind = 'jump') AS e
  ON d.unit = e.unit AND d.model = e.model AND d.parameter = e.parameter AND d.day >= e.ts::DATE
WHERE d.status = 'ok' AND d.day IS DISTINCT FROM e.ts::DATE  -- the day of a jump mixes two runs
GROUP BY d.unit, d.model, d.parameter, e.ts
HAVING count(*) >= 7
ORDER BY d.unit, d.parameter, first_day;
