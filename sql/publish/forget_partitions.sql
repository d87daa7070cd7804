-- Delete the rows that came from the partitions in `obsolete`.
-- The constant bound lets DuckDB skip all earlier history.
DELETE FROM {table} AS t
USING obsolete AS o
WHERE {time} >= $earliest
  AND t.unit = o.unit AND t.model = o.model AND {stage} = o.stage
  AND {time} >= o.start_{by} AND {time} < o.end_{by};
