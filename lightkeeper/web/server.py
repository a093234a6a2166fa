"""Serves the pages from threads of their own."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from waitress import create_server, wasyncore

from lightkeeper.errors import UserError
from lightkeeper.health.overview import Config
from lightkeeper.web.app import create_app


@contextmanager
def serving(config: Config, host: str | None = None, port: int | None = None) -> Iterator[str]:
    """Serve the dashboard for the length of the block, and yield its address."""
    host, port = host or config.dashboard.host, config.dashboard.port if port is None else port
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    sockets: dict[int, object] = {}
    try:
        server = create_server(
            create_app(config), sockets, host=host, port=port, max_request_body_size=1024
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "no such address"
        raise UserError(
            f"the dashboard cannot listen on {host}:{port}: {cause}; "
            "set another `host` or `port` under [dashboard]"
        ) from None
    # A name such as localhost can stand for several addresses, each with a socket.
    bound = getattr(server, "effective_listen", None) or [(host, server.effective_port)]
    stop = threading.Event()

    def serve() -> None:
        while not stop.is_set():
            wasyncore.loop(timeout=0.2, map=sockets, count=1)

    thread = threading.Thread(target=serve, name="dashboard", daemon=True)
    thread.start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{bound[0][1]}/"
    finally:
        stop.set()
        thread.join()
        server.task_dispatcher.shutdown(timeout=2)
        wasyncore.close_all(sockets)
