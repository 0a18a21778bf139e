"""What the Field view asks of its child process. Only ``data`` and ``tasks`` load in the window."""
