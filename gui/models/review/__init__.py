"""The state of the Review view: the runs on disk, the work on them, and the queue."""
