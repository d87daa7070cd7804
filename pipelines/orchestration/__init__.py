"""Running the stages: Dagster's definitions and instance, workers, and the update as a whole."""
