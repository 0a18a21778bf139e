"""The list of methods. The command, its help, the application and the studies all read it.

It imports no estimator, so reading it does not load the compiler.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from tanklab.analysis.errors import AnalysisError

MAX_SOURCES = 100
MIN_RECEIVERS_TO_SEPARATE = 3
"""Removing a source uses up one receiver, and locating the next takes two."""


@dataclass(frozen=True)
class MethodInfo:
    """implementation: "module:Class" within this package, imported on first use. summary: one sentence.

    options: keywords that ``estimate`` and ``score_map`` may pass on. inputs: keywords for what the method
    cannot do without, such as measured replicas; ``Locator`` takes those too. cannot_separate: why it cannot
    remove one source to find the next, if so; it then gives the highest peaks of one map.
    """

    name: str
    implementation: str
    summary: str
    needs_waveform: bool = False
    needs_walls: bool = False
    options: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    cannot_separate: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} (not blind)" if self.needs_waveform else self.name


_LISTED = [
    MethodInfo("auto", "auto:Auto", "The best blind method for the scene.", options=("floor", "carrier")),
    MethodInfo("sbl", "sbl:Sbl", "Semi-blind, from the direct, surface and bottom rays.", options=("floor",)),
    MethodInfo(
        "mfp3", "mfp3:Mfp3", "Matched field with three rays of known gains.", options=("gains", "carrier")
    ),
    MethodInfo(
        "gcc-phat",
        "gcc_phat:GccPhat",
        "Time differences of the direct ray.",
        options=("coherent",),
        cannot_separate="it models no echoes, so it cannot remove a source and would count its echoes",
    ),
    MethodInfo("ml", "ml:Ml", "The exact likelihood of the three rays.", options=("floor",)),
    MethodInfo(
        "tank",
        "tank.method:Tank",
        "Matched field with the walls' echoes. Needs a calibrated scene.",
        needs_walls=True,
        options=("carrier",),
    ),
    MethodInfo(
        "ranging",
        "ranging:Ranging",
        "Time of flight, from the waveform that was sent and the trigger's time.",
        needs_waveform=True,
        options=("waveform", "window"),
        cannot_separate="it listens only for the first arrival of the one waveform that was sent",
    ),
    MethodInfo(
        "measured",
        "measured.method:Measured",
        "Matched field with a scan of the tank for its model. Needs no walls.",
        options=("carrier",),
        inputs=("replicas",),
    ),
]
REGISTRY = {info.name: info for info in _LISTED}
METHODS = tuple(REGISTRY)


def method_info(name: str) -> MethodInfo:
    if not isinstance(name, str) or name not in REGISTRY:
        raise AnalysisError(f"Unknown method {name!r}; choose from {', '.join(METHODS)}.")
    return REGISTRY[name]


def method_given(name: str, inputs: Collection[str]) -> str:
    """The method that runs: given a scan, ``auto`` is ``measured``."""
    return "measured" if name == "auto" and "replicas" in inputs else name


def takes_replicas(name: str) -> bool:
    return "replicas" in method_info(method_given(name, ["replicas"])).inputs


def sources_for(method: str, sources: Any) -> Any:
    """For a choice that serves several methods: "auto" is 1 to those that cannot count."""
    return 1 if sources == "auto" and method_info(method).cannot_separate else sources


def is_blind(name: str) -> bool:
    """Whether the method does without the transmitted waveform. Stored results may name an unlisted one."""
    return name not in REGISTRY or not REGISTRY[name].needs_waveform


def method_label(name: str) -> str:
    return REGISTRY[name].label if name in REGISTRY else name
