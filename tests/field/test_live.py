"""A field that is measured as its run grows."""

import numpy as np

from tanklab import measure_field
from tanklab.field.live import LiveField
from tanklab.field.meter import Meter
from tanklab.field.options import FieldOptions
from tanklab.store import layout
from tests.field.scans import SOURCE, ahead, heard, imported
from tests.locating.runs import damage, empty_run, take


def assert_same(live, run):
    ours, theirs = live.field(), measure_field(run)
    assert ours.warnings == theirs.warnings and str(ours) == str(theirs)
    for name, column in theirs.columns.items():
        np.testing.assert_array_equal(ours[name], column)


def test_each_capture_is_measured_once_in_any_order(tmp_path, monkeypatch):
    run, calls, measure = take(empty_run(tmp_path / "run", 5), [0, 3]), [], Meter.measure
    monkeypatch.setattr(Meter, "measure", lambda *given: calls.append(0) or measure(*given))
    live = LiveField(run.path, FieldOptions())
    assert list(live.measuring(first=[3])) == [3, 0]
    assert np.isfinite(live.maps[0].grid()).tolist() == [True, False, False, True, False]
    damage(take(run, [1, 2, 4]), 2)
    live.look()
    assert list(live.measuring()) == [1, 2, 4] and len(calls) == 4 * 4
    assert_same(live, run)


def test_a_survey_of_the_first_records_gives_way_to_one_of_all(tmp_path):
    positions = ahead(0.04, 0.05, 0.06, 0.07)
    records = heard(positions)
    records[0] = np.roll(records[0], 60)  # alone, it says that the trigger is early
    run = imported(tmp_path / "run", positions, records, source=SOURCE)
    later = [layout.capture_path(run.path, index) for index in (1, 2, 3)]
    for path in later:
        path.rename(path.with_suffix(".aside"))
    live = LiveField(run.path, FieldOptions())
    assert list(live.measuring()) == [0] and live.meter.survey.delay
    for path in later:
        path.with_suffix(".aside").rename(path)
    live.look()
    assert list(live.measuring()) == [0, 1, 2, 3]
    assert_same(live, run)
