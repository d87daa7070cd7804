-- One row is a measured output at a time, against what the trajectory in drift explains.
CREATE OR REPLACE VIEW residuals (
    unit,     -- The unit's name in the plant file.
    model,    -- The model's name in the plant file.
    output,   -- The measured output: an equation's left side, or a state.
    ts,       -- Time of the sample.
    measured, -- What was measured; NULL where it is missing or `when` does not hold.
    modelled, -- What the equation gives with the estimates at this time.
    residual, -- measured - modelled.
    status    -- The sample: ok, no_data, spike or frozen.
) AS
SELECT o.unit, o.model, o.output, o.ts, o.measured, o.modelled, o.measured - o.modelled, o.status
FROM outputs AS o
SEMI JOIN parameters AS p ON o.unit = p.unit AND o.model = p.model AND o.method = p.drift_method;
