-- What did we believe at the start of each month, and what do we believe of that time now?
SELECT f.unit, f.parameter, f.ts::DATE AS day, f.value AS known_then, d.value AS known_now
FROM (
    SELECT e.*
    FROM estimates AS e
    SEMI JOIN parameters AS p ON e.unit = p.unit AND e.model = p.model AND e.method = p.filter_method
    WHERE e.status = 'ok'
    QUALIFY e.ts = min(e.ts) OVER (PARTITION BY e.unit, e.model, e.parameter, date_trunc('month', e.ts))
) AS f
JOIN drift AS d USING (unit, model, parameter, ts)
ORDER BY f.unit, f.parameter, f.ts;
