"""The hub: works out which weeks are missing or stale, and inverts them."""
