"""Gets readings in: links to instruments, drivers, simulators and file readers."""
