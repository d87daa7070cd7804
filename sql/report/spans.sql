-- How much there is to draw for each model of each unit.
SELECT unit, model, count(DISTINCT day) AS days,
       list(DISTINCT method ORDER BY method) AS methods, list(DISTINCT parameter ORDER BY parameter) AS parameters
FROM internal.days
GROUP BY unit, model
ORDER BY unit, model;
