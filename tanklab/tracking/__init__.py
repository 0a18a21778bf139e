"""From a long recording, or a run's shots, to events and tracks: docs/guide/tracking.md."""
