"""The `[cluster]` of a hub: a Dask scheduler that shares out the heavy work."""

import re

from pydantic import field_validator

from lightkeeper.config.values import Section


def scheduler_address(text: str) -> str:
    address = re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", text.strip())
    if address is None or not 0 < int(address[4]) < 65536:
        raise ValueError('should be the address of a Dask scheduler, such as "tcp://head:8786"')
    return address[0]


class Cluster(Section):
    scheduler: str | None = None

    @field_validator("scheduler")
    @classmethod
    def _address(cls, text: str | None) -> str | None:
        return text if text is None else scheduler_address(text)
