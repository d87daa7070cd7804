-- Add the limit crossings, whose times are in microseconds.
INSERT INTO events
SELECT unit, model, parameter, 'limit', make_timestamptz(time), make_timestamptz(detected_at), size, std_error, false
FROM crossings;
