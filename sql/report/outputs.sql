-- Measured and modelled outputs of each of `wanted`, as means over the sound samples of each step.
SELECT w.id, epoch_us(r.ts) // w.step AS bucket,
       avg(r.measured) AS measured, coalesce(avg(r.modelled), 'nan') AS modelled
FROM outputs AS r
JOIN wanted AS w USING (unit, model, method, output)
WHERE r.status = 'ok' AND r.measured IS NOT NULL
GROUP BY w.id, bucket
ORDER BY w.id, bucket;
