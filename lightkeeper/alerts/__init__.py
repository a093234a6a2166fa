"""Turns faults into messages: one at the start, reminders, and one at the end."""
