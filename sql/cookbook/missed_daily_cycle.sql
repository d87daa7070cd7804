-- Does the equation miss something that follows the time of day? A mean far from zero says so.
SELECT unit, output, hour(ts) AS hour, avg(residual) AS mean_residual, stddev(residual) AS spread
FROM residuals
WHERE status = 'ok'
GROUP BY unit, model, output, hour
ORDER BY unit, output, hour;
