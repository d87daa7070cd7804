"""From readings to samples: one row for each multiple of a model's period."""
