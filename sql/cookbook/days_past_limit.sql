-- For how many days of each month did a unit run past its limit?
SELECT d.unit, d.parameter, date_trunc('month', d.day)::DATE AS month, count(*) AS days
FROM daily AS d
JOIN parameters AS p USING (unit, model, parameter)
WHERE d.status IN ('ok', 'calibrating')
  AND CASE p.limit_side WHEN 'upper' THEN d.value >= p.limit_value WHEN 'lower' THEN d.value <= p.limit_value END
GROUP BY d.unit, d.model, d.parameter, month
ORDER BY d.unit, d.parameter, month;
