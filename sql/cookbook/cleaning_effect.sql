-- How much did each cleaning recover, and how long had the unit run since the one before?
SELECT e.unit, e.parameter, e.ts::DATE AS day, d.value AS value_before, e.size,
       e.ts::DATE - lag(e.ts::DATE) OVER (PARTITION BY e.unit, e.model, e.parameter ORDER BY e.ts) AS days_since_last
FROM (FROM events WHERE kind = 'jump') AS e
ASOF LEFT JOIN (FROM daily WHERE status IN ('ok', 'calibrating')) AS d
  ON e.unit = d.unit AND e.model = d.model AND e.parameter = d.parameter AND e.ts::DATE > d.day
ORDER BY e.unit, e.parameter, e.ts;
