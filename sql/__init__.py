"""The tables, views and example queries of the published database."""
