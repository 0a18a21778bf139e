"""The panes of the Review view."""
