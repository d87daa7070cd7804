-- Bring the tables that span partitions up to date, for the units in `changed`.
DELETE FROM tuning WHERE unit IN (FROM changed);
INSERT INTO tuning
SELECT * EXCLUDE (part_ts) FROM internal.settings WHERE unit IN (FROM changed) ORDER BY unit, model, ts;

DELETE FROM events WHERE unit IN (FROM changed);
INSERT INTO events BY NAME
SELECT * EXCLUDE (part_ts), 'jump' AS kind FROM internal.jumps WHERE unit IN (FROM changed) ORDER BY unit, ts;
