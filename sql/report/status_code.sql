-- The codes of estimators.results.Status.
CASE status
    WHEN 'ok' THEN 0 WHEN 'calibrating' THEN 1 WHEN 'no_data' THEN 2 WHEN 'spike' THEN 3
    WHEN 'frozen' THEN 4 WHEN 'not_identifiable' THEN 5 WHEN 'not_converged' THEN 6 ELSE 7
END::UTINYINT
