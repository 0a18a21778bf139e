"""Bench, sweep and scene files."""
