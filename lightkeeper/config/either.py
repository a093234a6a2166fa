"""Loads a config for a command that serves more than one kind."""

from pathlib import Path

from lightkeeper.config.hub import HubConfig
from lightkeeper.config.loading import load, read_toml
from lightkeeper.config.station import StationConfig
from lightkeeper.config.values import Section


def load_either(path: Path | str) -> StationConfig | HubConfig:
    is_hub = _likeliest(path, StationConfig, HubConfig) is HubConfig
    return load(HubConfig, path) if is_hub else load(StationConfig, path)


def load_any(path: Path | str) -> Section:
    from lightkeeper.config.design import DesignConfig
    from lightkeeper.config.inventory import InventoryConfig

    return load(_likeliest(path, StationConfig, HubConfig, InventoryConfig, DesignConfig), path)


def _likeliest(path: Path | str, *kinds: type[Section]) -> type[Section]:
    """The kind that knows most of the file's keys, so that one misspelt key misleads nobody."""
    keys = set(read_toml(Path(path)))
    return max(kinds, key=lambda kind: len(keys & set(kind.model_fields)))
