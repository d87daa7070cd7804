-- Delete the rows that came from those parts in `obsolete` that cover a whole record.
DELETE FROM {table} AS t
USING obsolete AS o
WHERE t.unit = o.unit AND {model} = o.model AND {stage} = o.stage;
