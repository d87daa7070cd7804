-- What is drifting fastest, relative to its level? Only rates that stand clear of their error count.
SELECT unit, parameter, value, rate_per_day, 100 * 30 * rate_per_day / abs(value) AS percent_per_30_days
FROM forecasts
WHERE abs(rate_per_day) > 3 * rate_std_error AND value != 0
ORDER BY abs(percent_per_30_days) DESC;
