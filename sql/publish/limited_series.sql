-- The parameters of the units in `changed` that were past their limit at some time, or may have been.
SELECT p.unit, p.model, p.parameter, p.drift_method, p.filter_method, p.limit_value, p.limit_side, p.horizon_seconds
FROM parameters AS p
JOIN internal.days AS d
  ON d.unit = p.unit AND d.model = p.model AND d.parameter = p.parameter AND d.method = p.drift_method
WHERE p.unit IN (FROM changed) AND p.limit_value IS NOT NULL
GROUP BY ALL
HAVING p.limit_value BETWEEN min(d.min_value) AND max(d.max_value)
ORDER BY ALL;
