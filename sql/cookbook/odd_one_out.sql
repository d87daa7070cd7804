-- Which unit stands furthest from its sisters, over the last week that it can be compared?
SELECT unit, model, parameter, avg(value) AS value, avg(sister_median) AS sister_median, avg(difference) AS difference
FROM (
    FROM sisters
    WHERE sisters > 0
    QUALIFY day > max(day) OVER (PARTITION BY unit, model, parameter) - 7
)
GROUP BY unit, model, parameter
ORDER BY model, parameter, abs(avg(difference)) DESC, unit;
