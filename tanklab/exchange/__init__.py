"""Getting data into runs and out of them."""
