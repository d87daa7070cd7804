"""The mathematics of Driftline: arrays in, arrays out."""
