"""Accuracy against known truth and on real plants, beside peer libraries."""
