"""``tanklab.locate``: checks what was asked, and hands it to the analysis of a run or of files."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from tanklab.analysis.progress import Progress
from tanklab.analysis.scene import Scene
from tanklab.errors import InputError
from tanklab.locating.files import analyse_files
from tanklab.locating.request import Quantity, check_keywords, read_request, refuse
from tanklab.locating.results import Results
from tanklab.locating.runs import analyse_run
from tanklab.parallel.local import check_placement
from tanklab.store import Run

if TYPE_CHECKING:
    from tanklab.analysis.methods.measured.scan import Scan

DEFAULT_HEATMAPS = 12


def locate(
    source: Run | str | Path | Sequence[str | Path],
    *,
    scene: Scene | str | Path | None = None,
    method: str = "auto",
    band: Sequence[Quantity] | None = None,
    gate: Quantity | None = "auto",
    whiten: bool = True,
    window: Sequence[Quantity] | None = None,
    sources: int | str | None = None,
    step: Quantity | None = None,
    gains: ArrayLike | str | Path | None = None,
    replicas: "Run | Scan | str | Path | None" = None,
    receivers: Sequence[int] | None = None,
    condition: str | None = None,
    shots: Sequence[int] | None = None,
    out: str | Path | None = None,
    save: bool = True,
    heatmaps: int | Literal["all"] = DEFAULT_HEATMAPS,
    fit: bool = True,
    redo: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **read_options: Any,
) -> Results:
    """Locate the sources of a run, or of one shot whose files' channels are the scene's receivers, in order.

    The keywords are the options of ``tanklab locate``. Quantities are SI numbers
    or text such as "60 us". ``gate=None`` turns the gate off. Receivers count from 1 and shots from 0.
    ``sources`` is a number or "auto"; by default what the run's sweep says, or else 1.
    ``gains`` are mfp3's, (receivers, 3) or a file of them; by default they are the physical ones.
    ``replicas`` is a scan, with which "auto" is "measured"; by default, any that the run's sweep names.
    ``fit=False`` saves the memory of a run's fitted waveforms, which are stored all the same.
    A run's results go to ``out``, by default RUN/results, unless ``save`` is False; files get a heatmap
    only with ``out``. ``read_options`` are sample_rate, variable, time_axis, channels and segment.
    """
    check_keywords("locate", read_options)
    check_placement(workers, scheduler)
    if heatmaps != "all" and (not isinstance(heatmaps, int) or heatmaps < 0):
        raise InputError(f'heatmaps must be a whole number from 0 up, or "all"; got {heatmaps!r}.')
    request = read_request(
        source,
        scene=scene,
        method=method,
        band=band,
        gate=gate,
        whiten=whiten,
        window=window,
        sources=sources,
        step=step,
        gains=gains,
        replicas=replicas,
        receivers=receivers,
        condition=condition,
        shots=shots,
        progress=progress,
        read_options=read_options,
    )
    target = None if out is None else Path(out)
    if isinstance(request.source, Run):
        if target is not None and (target.is_file() or target.suffix.lower() == ".png"):
            raise InputError(f"A run's results and heatmaps go to a folder, and {target} is none. Name one.")
        return analyse_run(
            request.source,
            request.spec,
            request.shots,
            out=target,
            save=save,
            heatmaps=None if heatmaps == "all" else heatmaps,
            fit=fit,
            redo=redo,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    refuse({"scheduler": scheduler}, "applies to a run, not to files")
    return analyse_files(
        request.source, request.spec, request.read_options, target if save and heatmaps else None, progress
    )
