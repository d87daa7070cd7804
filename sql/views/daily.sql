-- One row is a day of drift for a parameter.
CREATE OR REPLACE VIEW daily (
    unit,        -- The unit's name in the plant file.
    model,       -- The model's name in the plant file.
    parameter,   -- The parameter's name in the plant file.
    day,         -- The day, in the plant's time zone.
    value,       -- Mean of the day's most trusted estimates: those with this row's status.
    min_value,   -- The least of them.
    max_value,   -- The greatest of them.
    std_error,   -- Their mean standard error.
    estimates,   -- How many they are.
    provisional, -- True while later data can still revise a smoothed value.
    status       -- ok if any estimate of the day is, else the mildest status of the day.
) AS
SELECT d.unit, d.model, d.parameter, d.day,
       d.value, d.min_value, d.max_value, d.std_error, d.estimates, d.provisional, d.status
FROM internal.days AS d
SEMI JOIN parameters AS p ON d.unit = p.unit AND d.model = p.model AND d.method = p.drift_method;
