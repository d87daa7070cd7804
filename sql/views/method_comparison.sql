-- One row is a method's fit to an output over a unit's whole record. Rank filters by ahead_rmse:
-- rmse alone favours a method that follows the noise.
CREATE OR REPLACE VIEW method_comparison (
    unit,          -- The unit's name in the plant file.
    model,         -- The model's name in the plant file.
    output,        -- The measured output: an equation's left side, or a state.
    method,        -- The method, such as kalman or tikhonov.
    kind,          -- filter (uses the past only) or smoother (also uses later data).
    rmse,          -- Root mean square of measured - modelled.
    ahead_rmse,    -- Filters only: RMSE of predicting with estimates one horizon old.
    trusted_share, -- Share of the published samples at which every parameter is ok.
    samples,       -- Samples of the record.
    missing,       -- Of those, the ones without data or outside `when`.
    spikes,        -- Of those, the ones set aside as spikes.
    frozen         -- Of those, the ones set aside because a sensor was frozen.
) AS
SELECT unit, model, output, method, kind,
       -- Ordered sums give the same last digit however the rows are stored.
       sqrt(sum(compared * rmse * rmse ORDER BY day) / sum(compared)),
       sqrt(sum(ahead_compared * ahead_rmse * ahead_rmse ORDER BY day) / sum(ahead_compared)) AS ahead,
       sum(trusted) / nullif(sum(published), 0),
       sum(samples)::BIGINT, sum(missing)::BIGINT, sum(spikes)::BIGINT, sum(frozen)::BIGINT
FROM fit_quality
GROUP BY unit, model, output, method, kind
ORDER BY unit, model, output, ahead, method;
