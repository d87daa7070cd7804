-- The published trajectories against the simulation's `truth`, most urgent first.
SELECT d.unit, d.parameter,
       arg_max(t.value, d.ts) AS true_now,
       arg_max(d.value, d.ts) AS estimate_now,
       sqrt(avg((d.value - t.value) ** 2)) AS rmse,
       max(t.value) - min(t.value) AS true_range,
       avg((abs(d.value - t.value) <= 1.96 * d.std_error)::INTEGER) AS covered,
       any_value(r.outlook) AS outlook,
       any_value(r.expected_at) AS expected_at
FROM drift AS d
JOIN truth AS t USING (unit, parameter, ts)
JOIN ranking AS r USING (unit, model, parameter)
WHERE d.status IN ('ok', 'calibrating') AND d.std_error IS NOT NULL
GROUP BY d.unit, d.parameter
ORDER BY min(r.urgency);
