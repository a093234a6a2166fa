"""Health: the checks of a station and of a hub, and the overview that people are shown."""
