"""One view for each task of a day at the tank."""
