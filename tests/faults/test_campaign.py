"""The short campaign, and proof that its audit can fail. benchmarks/fault_campaign is the long one."""

import dataclasses
import shutil
import sys

import numpy as np
import pytest

from benchmarks.fault_campaign import __main__ as fault_campaign
from benchmarks.fault_campaign.audit import Ledger, audit_captures
from benchmarks.fault_campaign.episode import Outcome, Rules, run_episode
from tanklab import Run, plan_sweep
from tanklab.acquisition.bench.session import BenchSession
from tanklab.acquisition.capture import Measurer
from tanklab.acquisition.runner import Runner
from tanklab.store import layout
from tanklab.store.capture import write_capture
from tanklab.store.queue import Queue
from tests.benches import bench, points, sweep
from tests.faults import sabotage

NEEDS_SIGNALS = pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")

pytestmark = pytest.mark.slow


def kinds(problems):
    return {problem.partition(":")[0] for problem in problems}


@pytest.mark.parametrize(
    ("seed", "blows"),
    [
        ("short-0", ("kill", "disk full", "kill while writing", "reset button", None)),
        pytest.param(
            "short-1", ("ctrl-c", "screen jog", "ctrl-c twice", "screen button"), marks=NEEDS_SIGNALS
        ),
    ],
)
def test_a_run_comes_whole_through_faults(seed, blows, tmp_path):
    outcome = run_episode(seed, tmp_path / "episode", Rules(blows))
    assert not outcome.problems, fault_campaign.describe(outcome)
    assert len(outcome.faults.keys() & set(blows)) >= 2  # the run may be complete before the last
    assert outcome.faults.keys() - set(blows)
    assert outcome.captures >= 6


def test_a_queue_of_varied_and_adaptive_sweeps_comes_whole_through_kills(tmp_path):
    outcome = run_episode(
        "short-3", tmp_path / "episode", Rules(("kill", "kill while writing"), kind="queued")
    )
    assert not outcome.problems, fault_campaign.describe(outcome)
    runs = Queue(tmp_path / "episode" / "run").runs.values()
    assert any(run.steps.values for run in runs) and any(run.peak for run in runs)
    assert outcome.faults["kill"] == outcome.faults["kill while writing"] == 1


@pytest.mark.parametrize(
    ("harm", "expected"),
    [
        (
            sabotage.be_careless,
            {"output on", "Z released", "not told", "collision", "stale", "misplaced"},
        ),
        (sabotage.hang, {"hang", "unfinished"}),
        (sabotage.crash, {"crash", "unfinished"}),
        (sabotage.vanish, {"crash", "unfinished"}),
        (sabotage.give_up, {"gave up", "unfinished"}),
    ],
)
def test_a_sabotaged_program_is_caught(harm, expected, tmp_path):
    rules = Rules((), clean_attempts=1, hang=0.3 if harm is sabotage.hang else Rules.hang, sabotage=harm)
    assert kinds(run_episode("short-0", tmp_path / "episode", rules).problems) == expected


@pytest.mark.parametrize(("problems", "status"), [([], 0), (["lost: capture 3 is gone"], 1)])
def test_the_command_counts_faults_and_fails_on_a_problem(problems, status, monkeypatch, capsys):
    def episode(seed, folder, rules):
        folder.mkdir()
        outcome = Outcome(seed, problems=problems * (seed == "0-4"))
        outcome.faults["kill"] = 10
        return outcome

    monkeypatch.setattr(fault_campaign, "run_episode", episode)
    monkeypatch.setattr(sys, "argv", ["fault_campaign"])
    assert fault_campaign.main() == status
    output = capsys.readouterr().out
    assert 1000 <= int(output.split("kill ")[1].split()[0]) <= 1050
    assert ("Episode 0-4" in output) == bool(problems)


@pytest.fixture(scope="module")
def sound_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "run"
    with BenchSession(bench()) as session:
        Runner(plan_sweep(sweep(), session.bench), path, session=session).run()
        return path, session.simulation.shots


@pytest.fixture
def copy(sound_run, tmp_path):
    run = Run(shutil.copytree(sound_run[0], tmp_path / "run"))
    assert not list(audit_captures(run, sound_run[1]))
    return run


def rewrite(run, raw=None, **changes):
    capture, raw = dataclasses.replace(run.capture(1), **changes), raw or run.raw(1, 0)
    write_capture(layout.capture_path(run.path, 1), run.manifest["id"], capture, [raw])


def first_channel_twice(run):
    first, second = run.raw(1, 0)
    rewrite(run, [first, dataclasses.replace(second, codes=first.codes)])


@pytest.mark.parametrize(
    ("tamper", "kind"),
    [
        (lambda run: rewrite(run, run.raw(0, 0)), "stale"),
        (first_channel_twice, "stale"),
        (lambda run: rewrite(run, reported=np.add(run.capture(1).reported, (0, 2e-4, 0))), "misplaced"),
        (lambda run: rewrite(run, records=2 * run.capture(1).records), "wrong signal"),
        (lambda run: rewrite(run, t0=run.capture(1).t0 + 5e-7), "wrong signal"),
        (lambda run: rewrite(run, records=run.capture(1).records[:, :-100]), "short"),
        (lambda run: layout.capture_path(run.path, 1).write_bytes(b"junk"), "damaged"),
    ],
)
def test_a_tampered_capture_is_caught(copy, sound_run, tamper, kind):
    ledger = Ledger(copy.path)
    assert not list(ledger.check([0, 1, 2]))
    tamper(copy)
    assert kind in kinds(audit_captures(Run(copy.path), sound_run[1]))
    assert kinds(ledger.check()) == {"changed"}


@pytest.mark.parametrize(
    ("truth", "kind"),
    [
        ({"moving": True}, "unsettled"),
        ({"at_rest_for": 0.0}, "unsettled"),
        ({"output_on": False}, "wrong signal"),
        ({"condition": "other"}, "misplaced"),
    ],
)
def test_a_badly_fired_shot_is_caught(copy, sound_run, truth, kind):
    assert kinds(audit_captures(copy, [dataclasses.replace(shot, **truth) for shot in sound_run[1]])) == {
        kind
    }


def test_a_varied_setting_that_never_reached_its_instrument_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(Measurer, "apply", lambda *_: None)
    with BenchSession(bench()) as session:
        plan = plan_sweep(
            sweep(path=points([0.1, 0.2, 0.06]), vary={"waveform.amplitude": [2, 6]}), session.bench
        )
        run = Runner(plan, tmp_path / "run", session=session).run()
        problems = list(audit_captures(run, session.simulation.shots))
    assert kinds(problems) == {"wrong signal"} and all("capture 1" in problem for problem in problems)


def test_a_lost_or_repeated_capture_is_caught(copy):
    ledger = Ledger(copy.path)
    assert not list(ledger.check([0]))
    assert kinds(ledger.check([2])) == {"duplicated"}
    layout.capture_path(copy.path, 1).unlink()
    assert kinds(ledger.check()) == {"lost"}
    assert list(Ledger(copy.path).check([1])) == ["lost: capture 1 is gone"]  # announced, never stored
