"""Maps of the sound field, and what chooses them."""
