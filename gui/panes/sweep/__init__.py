"""The panes of the Sweep view."""
