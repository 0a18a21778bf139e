"""Linking estimates into tracks: docs/theory/tracking.md. Nothing here loads the compiler."""
