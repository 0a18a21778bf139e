"""Signals as on a scope."""
