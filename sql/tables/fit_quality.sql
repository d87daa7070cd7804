-- One row is how well a method fitted an output on a day.
-- Errors are over the published rows, without spikes and frozen samples.
CREATE TABLE IF NOT EXISTS fit_quality (
    unit VARCHAR NOT NULL,           -- The unit's name in the plant file.
    model VARCHAR NOT NULL,          -- The model's name in the plant file.
    method VARCHAR NOT NULL,         -- The method, such as kalman or tikhonov.
    kind VARCHAR NOT NULL,           -- filter (uses the past only) or smoother (also uses later data).
    output VARCHAR NOT NULL,         -- The measured output: an equation's left side, or a state.
    day DATE NOT NULL,               -- The day, in the plant's time zone.
    samples INTEGER NOT NULL,        -- Samples of the day, published or not.
    missing INTEGER NOT NULL,        -- Of those, the ones without data or outside `when`.
    spikes INTEGER NOT NULL,         -- Of those, the ones set aside as spikes.
    frozen INTEGER NOT NULL,         -- Of those, the ones set aside because a sensor was frozen.
    published INTEGER NOT NULL,      -- Of those, the ones published; fewer than samples with publish_every.
    used INTEGER NOT NULL,           -- Published samples that moved the estimate.
    trusted INTEGER NOT NULL,        -- Published samples at which every parameter's status is ok.
    compared INTEGER NOT NULL,       -- Published samples behind rmse and bias.
    rmse DOUBLE,                     -- Root mean square of measured - modelled.
    bias DOUBLE,                     -- Mean of measured - modelled.
    ahead_compared INTEGER NOT NULL, -- Published samples behind ahead_rmse.
    ahead_rmse DOUBLE                -- Filters only: RMSE of predicting with estimates one horizon (by default a day) old.
);
