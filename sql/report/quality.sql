-- Each tag's readings: in total, by reason, and in `$cells` equal stretches of its unit's record.
WITH placed AS (
    SELECT *,
           (day - min(day) FILTER (status = 'good') OVER record) AS offset_days,
           (max(day) FILTER (status = 'good') OVER record) - (min(day) FILTER (status = 'good') OVER record) + 1 AS days
    FROM data_quality
    WINDOW record AS (PARTITION BY unit)
),
stretches AS (
    SELECT unit, tag, least(days, $cells) AS cells, offset_days * least(days, $cells) // days AS cell,
           coalesce(sum(readings) FILTER (status = 'good'), 0) / sum(readings) AS share
    FROM placed
    WHERE offset_days BETWEEN 0 AND days - 1
    GROUP BY ALL
),
reasons AS (
    SELECT unit, tag, status, sum(readings)::BIGINT AS readings FROM data_quality GROUP BY ALL
)
SELECT *
FROM (
    SELECT unit, tag, sum(readings)::BIGINT AS readings,
           coalesce(sum(readings) FILTER (status = 'good'), 0)::BIGINT AS good,
           coalesce(list([status, readings::VARCHAR] ORDER BY readings DESC, status) FILTER (status != 'good'), [])
               AS reasons
    FROM reasons
    GROUP BY unit, tag
)
LEFT JOIN (
    SELECT unit, tag, max(cells) AS cells, list([cell, share] ORDER BY cell) AS shares FROM stretches GROUP BY unit, tag
) USING (unit, tag)
ORDER BY unit, tag;
