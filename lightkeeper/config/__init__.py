"""The TOML configs of a station and a hub, one module for each group of keys."""
