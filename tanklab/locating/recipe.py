"""What defines an analysis: the scene, the settings and the choice of receivers."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tanklab.analysis.scene import Scene
from tanklab.config.scene import load_scene, scene_to_dict
from tanklab.errors import InputError
from tanklab.store import Run
from tanklab.version import __version__

if TYPE_CHECKING:
    from tanklab.analysis.locator import LocateSettings

BLIND_CURE = "Use a blind method, such as auto."


@dataclass(frozen=True, eq=False)
class Recipe:
    """``rows`` are the receivers to use, as rows of the scene's receivers, rising."""

    scene: Scene
    settings: "LocateSettings"
    rows: tuple[int, ...]

    def to_dict(self) -> dict[str, Any]:
        settings = asdict(self.settings) | {"receivers": [row + 1 for row in self.rows]}
        return json.loads(json.dumps({"settings": settings, "scene": scene_to_dict(self.scene)}))

    @classmethod
    def from_dict(cls, settings: dict[str, Any], scene: Scene) -> "Recipe":
        from tanklab.analysis.locator import LocateSettings

        values: Any = {key: tuple(item) if isinstance(item, list) else item for key, item in settings.items()}
        receivers = values.pop("receivers")
        return make_recipe(scene, LocateSettings(**values), receivers)

    def name(self, source_id: str) -> str:
        """Differs whenever the estimates could: with the source, the recipe or the software's version."""
        text = json.dumps([source_id, self.to_dict(), __version__], sort_keys=True)
        return f"{self.settings.method}-{hashlib.sha256(text.encode()).hexdigest()[:10]}"


def make_recipe(scene: Scene, settings: "LocateSettings | None", receivers: Sequence[int] | None) -> Recipe:
    """``receivers`` are numbered from 1; by default, all."""
    from tanklab.analysis.locator import LocateSettings

    count = len(scene.receivers)
    numbers = list(range(1, count + 1) if receivers is None else receivers)
    for number in numbers:
        if number not in range(1, count + 1):
            raise InputError(f"There is no receiver {number!r}; the scene's are numbered 1 to {count}.")
    if len(set(numbers)) != len(numbers):
        raise InputError(f"The receivers {numbers} name one twice. Give each once.")
    if len(numbers) < 2:
        raise InputError(f"Too few receivers: locating needs at least 2, and there is only {numbers}.")
    return Recipe(scene, settings or LocateSettings(), tuple(sorted(int(number) - 1 for number in numbers)))


def recipe_for_run(
    run: Run,
    scene: Scene | str | Path | None = None,
    settings: "LocateSettings | None" = None,
    receivers: Sequence[int] | None = None,
) -> Recipe:
    """Another scene takes the run's band and search region where it has none."""
    chosen = run.scene if scene is None else as_scene(scene)
    if len(chosen.receivers) != len(run.scene.receivers):
        if run.sweep is None or run.sweep.mode != "aperture":
            raise InputError(
                f"The scene has {len(chosen.receivers)} receivers and the run has "
                f"{len(run.scene.receivers)}. List them all, and choose among them with --receivers."
            )
        chosen = chosen.replace(receivers=run.scene.receivers)  # the carriage's stops
    search = run.scene.search if chosen.search is None else chosen.search
    recipe = make_recipe(
        chosen.replace(band=chosen.band or run.scene.band, search=search), settings, receivers
    )
    if recipe.settings.method == "ranging" and run.transmitted is None:
        raise InputError(f"ranging needs the waveform that was sent, and {run.path} has none. {BLIND_CURE}")
    return recipe


def as_scene(scene: Scene | str | Path) -> Scene:
    return scene if isinstance(scene, Scene) else load_scene(scene)
