"""Field maps: their speed, and in ``accuracy`` their errors."""
