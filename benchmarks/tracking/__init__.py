"""Finding sounds and following them: docs/validation/tracking.md."""
