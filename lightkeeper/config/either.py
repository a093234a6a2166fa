"""Loads a config for a command that serves stations and hubs alike."""

from pathlib import Path

from lightkeeper.config.hub import HubConfig, load_hub
from lightkeeper.config.loading import read_toml
from lightkeeper.config.station import StationConfig, load_station


def load_either(path: Path | str) -> StationConfig | HubConfig:
    """Whichever kind knows more of the file's keys, so that one misspelt key misleads nobody."""
    keys = set(read_toml(Path(path)))
    is_hub = len(keys & set(HubConfig.model_fields)) > len(keys & set(StationConfig.model_fields))
    return load_hub(path) if is_hub else load_station(path)
