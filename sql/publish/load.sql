-- Insert the files of some parts. A folder named like a column must not be taken for its value.
INSERT INTO {table} BY NAME
FROM read_parquet($files, hive_partitioning = false);
