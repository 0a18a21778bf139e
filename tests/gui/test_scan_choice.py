"""Mapping with a scan in the application."""

from tanklab.sim import Tank
from tests.benches import points
from tests.locating.runs import empty_run, take, whole_run

PLANE = {"kind": "plane", "x": [0.11, 0.122], "y": [0.21, 0.222], "z": 0.06, "step": 1.5e-3}
SOURCE = [0.1163, 0.2157, 0.06]


def test_a_sweeps_scan_is_used_and_can_be_dropped_and_chosen(user):
    scan = whole_run(user.folder / "scan", path=PLANE)
    search = {"x": [0.1, 0.14], "y": [0.2, 0.23], "z": 0.06}
    run = empty_run(
        user.folder / "warm", path=points(SOURCE), analysis={"replicas": scan.path, "search": search}
    )
    warm = Tank(sound_speed=run.scene.sound_speed + 8).record(SOURCE, run.scene.receivers)
    user.choose(user.controls.method, "auto")
    user.open_run(take(run, change=lambda *_: warm).path)

    def verdict_of(method):
        assert (
            user.mapped(lambda mapped: mapped.estimates and mapped.estimates[0].method == method).miss < 3e-4
        )
        return user.pane("Map").views[0].verdict.text()

    assert "Reliable. Drift: +" in verdict_of("measured") and "Scan again" in verdict_of("measured")
    assert "use the scan in scan" in user.window.views["Locate"].note.text()
    user.menu("Locate without a scan")
    assert "Calibrate again" in verdict_of("tank")
    user.menu("Locate with a scan")
    user.pick(scan.path)
    assert "Scan again" in verdict_of("measured")
