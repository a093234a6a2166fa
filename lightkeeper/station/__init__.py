"""A station: its instruments into the store, and the store into hours and InfluxDB."""
