"""A simulated Cape Town, sent through the real store, quality control, hub and dashboard."""
