"""A simulated VICI Valco multiposition valve."""

import re

from daq.driver import Reading
from daq.simulators.device import Device, Message


class ViciSimulator(Device):
    """A valve of ten ports. With `words`, it answers as older firmware does.

    `visited` lists its last thousand positions. When `stuck`, it takes commands and does not turn.
    """

    faults = ("stuck", "error")

    def __init__(self, position: int = 1, *, address: str = "", words: bool = False) -> None:
        self.visited = [position]
        self._address, self._words = address, words

    @property
    def position(self) -> int:
        return self.visited[-1]

    def answer(self, request: bytes, fault: str | None) -> list[Message]:
        text = request.decode("latin-1").upper()
        if not text.startswith(self._address.upper()):
            return []
        command = text[len(self._address) :]
        if fault != "error" and command == "CP":
            reply = f"Position is  = {self.position}" if self._words else f"CP{self.position:02}"
            return [Message(f"{reply}\r".encode(), Reading({"position": float(self.position)}))]
        if fault != "error" and (go := re.fullmatch(r"GO0?([1-9]|10)", command)):
            if fault != "stuck" and int(go[1]) != self.position:
                self.visited = [*self.visited[-999:], int(go[1])]
            return []
        return [Message(b"Bad command\r")]
