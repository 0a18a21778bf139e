"""From a sweep and a bench to stored captures."""
