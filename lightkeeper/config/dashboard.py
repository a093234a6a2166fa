"""The `[dashboard]` table of a station or a hub."""

from pydantic import Field

from lightkeeper.config.values import Name, Section


class DashboardSettings(Section):
    host: Name = "127.0.0.1"
    port: int = Field(default=8050, ge=0, le=65535)
    """0 takes any free port."""


class HubDashboard(DashboardSettings):
    serve: bool = True
    """Whether the hub daemon serves the pages itself."""
