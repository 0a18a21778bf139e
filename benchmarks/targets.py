"""Figures beside their targets."""


def verdict(label: str, value: float, *, least: float | None = None, most: float | None = None) -> bool:
    """Print a figure beside its target, and say whether it is met."""
    met = (least is None or value >= least) and (most is None or value <= most)
    limits = [
        f"at {word} {limit:g}" for word, limit in (("least", least), ("most", most)) if limit is not None
    ]
    print(f"  {label}: {value:.4g} (target: {' and '.join(limits)}){'' if met else '  MISSED'}", flush=True)
    return met
