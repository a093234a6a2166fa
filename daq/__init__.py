"""Gets readings in: links to instruments, drivers, simulators and file readers."""

from daq.driver import DeviceError, Reading

__all__ = ["DeviceError", "Reading"]
