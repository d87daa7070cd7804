"""From engine results to tables, and from tables to one atomic publication."""
