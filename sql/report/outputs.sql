-- Measured and modelled outputs of each of `wanted`, as means over the sound samples of each step.
SELECT w.id,
       CASE WHEN w.step < 86400000000 THEN epoch_us(r.ts) // w.step
            ELSE (r.ts::DATE - DATE '1970-01-01') // (w.step // 86400000000) END AS bucket,
       avg(r.measured) AS measured, coalesce(avg(r.modelled), 'nan') AS modelled
FROM outputs AS r
JOIN wanted AS w USING (unit, model, method, output)
WHERE r.status = 'ok' AND r.measured IS NOT NULL
GROUP BY w.id, bucket
ORDER BY w.id, bucket;
