-- Which instruments lose the most readings, and why?
SELECT unit, tag, status AS reason, sum(readings) AS readings,
       100 * sum(readings) / sum(sum(readings)) OVER (PARTITION BY unit, tag) AS percent
FROM data_quality
GROUP BY unit, tag, status
QUALIFY status != 'good'
ORDER BY percent DESC, unit, tag;
