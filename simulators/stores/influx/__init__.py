"""Sends stored results to InfluxDB. The Parquet files are the queue, so nothing is lost."""
