-- Insert a batch of the parts' rows.
INSERT INTO {table} BY NAME FROM batch;
