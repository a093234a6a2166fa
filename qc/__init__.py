"""Quality control of readings, as pure functions on pandas objects."""
