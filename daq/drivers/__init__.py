"""One file for each kind of device. A driver turns bytes into readings, and no more."""
