"""The bench file in its form. It is a draft: nothing uses it until it has been saved."""

import logging
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tanklab.acquisition.bench.changes import risky_changes
from tanklab.acquisition.planning.drivers import check_drivers
from tanklab.acquisition.planning.workspace import Workspace
from tanklab.config.bench import Bench
from tanklab.config.limits import bench_problems
from tanklab.config.model import ConfigError, Problem, parse_model
from tanklab.config.starter import TEMPLATES
from tanklab.config.toml_files import toml_text
from tanklab.errors import InputError
from tanklab.gui.errors import explain, refuse_record_of_run
from tanklab.gui.forms.bench_fields import BENCH
from tanklab.gui.forms.document import BenchDocument
from tanklab.gui.forms.wording import Remark, remark_on
from tanklab.gui.models.bench_model import BenchModel
from tanklab.gui.models.document_model import DocumentModel

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class BenchCheck:
    bench: Bench | None = None  # unless it has a mistake
    remarks: tuple[Remark, ...] = ()


class BenchFileModel(DocumentModel):
    """It follows the bench in use, unless that would lose changes.

    ``confirm`` gets the risks of a saving, and the action that does it. The form makes it ask first.
    """

    noun = "bench"
    check: BenchCheck

    def __init__(self, control: BenchModel) -> None:
        super().__init__(BenchDocument(""))
        self._control = control
        self.check = BenchCheck()
        self.confirm: Callable[[list[str], Callable[[], object]], object] = lambda risks, action: None
        self._following = False
        control.bench_changed.connect(self._follow)

    @property
    def in_use(self) -> bool:
        """Whether what the form shows is the bench that the application works with."""
        control, document = self._control, self.document
        same = self.check.bench is not None and self.check.bench == control.bench
        return self.checked and same and document.path == control.bench_path and not document.modified

    def load(self) -> None:
        """Until the form is first looked at, no file is read for it."""
        if not self._following:
            self._following = True
            self._follow()

    def revert(self) -> None:
        """Back to the bench in use."""
        if self._control.bench is not None:
            self.use(partial(_document_of, self._control.bench, self._control.bench_path))

    def new(self, *, simulated: bool) -> None:
        self.use(partial(_new_document, simulated))

    def edit_file(self, path: Path) -> None:
        """Without putting it into use, so that its mistakes can be mended."""
        self.use(partial(BenchDocument.read, path))

    def save_to(self, path: Path, then: Callable[[], object] = lambda: None) -> None:
        """And put it into use, unless the bench is busy. A bench with a mistake is not saved."""
        document, text, base = self.document, self.document.text, self.document.saved_text
        own = path == document.path

        def inspect() -> tuple[Bench, bool]:
            refuse_record_of_run(path.resolve())
            check = _check(text, path, trusting=True)
            if check.bench is None:
                raise InputError("\n".join(["The bench is not saved.", *map(str, check.remarks[:4])]))
            return check.bench, own and _changed_on_disk(path, base)

        def saved() -> None:
            if self._control.task:
                logger.warning("%s is saved, but not in use, since the bench is busy.", path.name)
            else:
                self._control.open_bench(path)
            then()

        def ask(found: tuple[Bench, bool]) -> None:
            risks, write = self._risks(*found), partial(self._write, document, text, path, saved)
            if risks:
                self.confirm(risks, write)
            else:
                write()

        self.worker.submit(inspect, ask)

    def _risks(self, bench: Bench, overwrites: bool) -> list[str]:
        control = self._control
        risks = risky_changes(control.bench, bench)
        if overwrites:
            risks.append(
                "The file has changed since the form read it, as by teaching. Those changes are lost."
            )
        if control.state.taught:
            risks.append("What was taught under Set position is not saved, and is lost.")
        if control.position is not None and bench != control.state.bench:
            risks.append("The bench is disconnected, so the tool's position must be set again.")
        return risks

    def _follow(self) -> None:
        def read(document: BenchDocument) -> None:
            unchanged = (document.text, document.path) == (self.document.text, self.document.path)
            if unchanged or self.document.modified:
                self._outdate(at_once=True)
            else:
                self._replace(document)

        if self._following and self._control.bench is not None:
            self.worker.submit(partial(_document_of, self._control.bench, self._control.bench_path), read)

    def _checker(self) -> Callable[[], BenchCheck]:
        return partial(_check, self.document.text, self.document.path, trusting=False)


def _check(text: str, path: Path | None, *, trusting: bool) -> BenchCheck:
    """A driver named by its module is imported only if ``trusting``: the name may be half typed."""
    try:
        bench = parse_model(Bench, tomllib.loads(text), path)
        if problems := bench_problems(bench):
            raise ConfigError(problems)
        imports = any(":" in table.driver for table in bench.instruments().values())
        warnings = check_drivers(bench) if trusting or not imports else []
    except Exception as error:
        problems = error.problems if isinstance(error, ConfigError) else [Problem("", explain(error))]
        return BenchCheck(None, tuple(remark_on(problem, BENCH) for problem in problems))
    workspace, park = Workspace(bench), [bench.park]
    if bench.has_stage and (outside := workspace.out_of_bounds(park)):
        warnings.append(Problem("stage.park", f"it {outside[1]}, so no sweep could start"))
    elif bench.has_stage and (blocker := workspace.blocked_by(park, park)[0]) >= 0:
        cause = f"it is too near {workspace.obstacles[blocker][0]}, so no sweep could start; move it"
        warnings.append(Problem("stage.park", cause))
    return BenchCheck(bench, tuple(remark_on(problem, BENCH, warning=True) for problem in warnings))


def _changed_on_disk(path: Path, text: str) -> bool:
    try:
        return path.exists() and BenchDocument.read(path).text != text
    except InputError:
        return True


def _document_of(bench: Bench, path: Path | None) -> BenchDocument:
    """Without a path it is the demo bench, or the one that a resumed run stored."""
    if path is not None:
        return BenchDocument.read(path)
    demo = BenchDocument.read(TEMPLATES / "bench.toml")
    demo.set("simulation.time_scale", bench.simulation.time_scale)
    return BenchDocument(
        demo.text if parse_model(Bench, demo.values()) == bench else toml_text(bench.to_dict())
    )


def _new_document(simulated: bool) -> BenchDocument:
    document = BenchDocument.read(TEMPLATES / "bench.toml")
    if not simulated:  # the example's addresses and its cylinder must not pass for the user's own
        document.set("simulated", False)
        for key in ("simulation", "keep_out", "generator.address", "scope.address", "stage.address"):
            document.set(key, None)
    return BenchDocument(document.text)
