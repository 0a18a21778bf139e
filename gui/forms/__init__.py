"""Settings files as they are edited: their text, and the fields of their forms."""
