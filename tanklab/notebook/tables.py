"""Steps and estimates as pandas tables, with one value in each cell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas
from numpy.typing import NDArray

from tanklab.analysis.scene import Scene


def steps_frame(steps: Any, scene: Scene, **more: NDArray[Any]) -> pandas.DataFrame:
    """x, y and z are the carriage's. A capture of one channel also has its receiver's number and place."""
    columns = {"shot": steps.shot, "condition": np.array(steps.conditions, object)[steps.condition]}
    columns |= split_bands(steps.values) | _by_axis("", steps.position) | _by_axis("source_", steps.source)
    if steps.receivers.shape[1] == 1:
        rows = steps.receivers[:, 0]
        columns |= {"receiver": rows + 1} | _by_axis("receiver_", scene.receivers[rows])
    return pandas.DataFrame(columns | more).rename_axis("capture")


def estimates_frame(estimates: Sequence[Any]) -> pandas.DataFrame:
    def vectors(name: str) -> NDArray[np.float64]:
        rows = [getattr(each, name) for each in estimates]
        return np.array([np.full(3, np.nan) if row is None else row for row in rows]).reshape(-1, 3)

    def plain(*names: str) -> dict[str, Any]:
        return {name: [getattr(each, name) for each in estimates] for name in names}

    values = [each.values or {} for each in estimates]
    columns = plain("shot", "condition", "rank")
    columns |= split_bands({key: np.array([each[key] for each in values]) for key in next(iter(values), ())})
    columns |= _by_axis("", vectors("position")) | _by_axis("sigma_", vectors("sigma"))
    columns |= _by_axis("truth_", vectors("truth")) | {"error": np.array(plain("error")["error"], float)}
    if any(each.level is not None for each in estimates):
        columns["level"] = np.array(plain("level")["level"], float)
    columns["reliable"] = pandas.array(plain("reliable")["reliable"], "boolean")
    columns["reasons"] = ["; ".join(each.reasons) for each in estimates]
    return pandas.DataFrame(columns | plain("method", "blind", "score"))


def _by_axis(prefix: str, positions: NDArray[np.float64]) -> dict[str, Any]:
    return {prefix + axis: column for axis, column in zip("xyz", positions.T, strict=True)}


def split_bands(values: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    """Columns by names with underscores, where a band becomes two."""
    columns: dict[str, Any] = {}
    for key, column in values.items():
        name = key.replace(".", "_")
        if column.ndim == 1:
            columns[name] = column
        else:
            columns[f"{name}_low"], columns[f"{name}_high"] = column.T
    return columns
