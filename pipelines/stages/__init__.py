"""The stages from logs to parts of the database, as plain functions that remember their results."""
