-- Each unit's newest events.
SELECT e.* REPLACE (epoch(e.ts) AS ts, epoch(e.detected_at) AS detected_at), p.value_unit
FROM events AS e
JOIN parameters AS p USING (unit, model, parameter)
QUALIFY row_number() OVER (PARTITION BY unit ORDER BY e.ts DESC, model, parameter, kind) <= 200
ORDER BY e.ts DESC, unit, model, parameter, kind;
