"""Finding the sounds in a recording of any length. See docs/theory/detection.md."""
