"""Settings files as they are edited: their text, and their forms."""
