-- Which filter predicts each output best, one horizon ahead, and by how much do the others miss it?
SELECT unit, model, output, method, ahead_rmse,
       ahead_rmse / min(ahead_rmse) OVER (PARTITION BY unit, model, output) AS times_the_best, trusted_share
FROM method_comparison
WHERE ahead_rmse IS NOT NULL
ORDER BY unit, model, output, ahead_rmse;
