"""The dashboard: read-only pages, drawn on the server, with no script and no outside fetch."""
