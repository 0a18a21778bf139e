import dataclasses
import os
import threading
import time

import numpy as np
import pytest

from tanklab import InputError, TanklabError, open_run, plan_sweep, resume_run, run_sweep
from tanklab.acquisition import events
from tanklab.acquisition.api import plan_resume
from tanklab.acquisition.bench.session import BenchSession
from tanklab.acquisition.bench.simulation import serve_simulation
from tanklab.acquisition.planning import costs
from tanklab.acquisition.runner import Runner
from tanklab.config.toml_files import toml_text
from tanklab.instruments.errors import NoTriggerError, PositionUnknownError
from tanklab.store import RunWriter
from tests.benches import RECEIVERS, bench, line, points, sweep


@pytest.fixture
def session():
    with BenchSession(bench(scope={"trigger_timeout": 0.3})) as session:
        yield session
        assert not session.simulation.output_on
        assert session.simulation.collisions == []
        assert not any(shot.moving for shot in session.simulation.shots)


def runner_for(session, folder, operator=None, **changes):
    return Runner(
        plan_sweep(sweep(**changes), session.bench), folder / "run", session=session, operator=operator
    )


def resume(session, run):
    return Runner(plan_resume(run), run, session=session).run()


def before_shot(session, number, action):
    """Do something on the runner's own thread, just before the generator's nth firing."""
    fire, count = session.generator.fire, iter(range(1, 10_000))

    def wrapped():
        if next(count) == number:
            action()
        fire()

    session.generator.fire = wrapped


FIXED_RANGE = {"range": 0.4}


def assert_heard_from_the_planned_places(run):
    for shot in run.shots():
        loaded = run.load_shot(shot)
        for record, row in zip(loaded.records, loaded.receivers, strict=True):
            onset = loaded.t0 + np.argmax(np.abs(record) > 0.2 * np.abs(record).max()) / loaded.sample_rate
            flight = np.linalg.norm(run.scene.receivers[row] - shot.truth) / 1485
            assert 4e-6 < onset - flight < 14e-6  # the pulse peaks 8 us after it starts


def test_a_sweep_is_stored_with_its_bench(session, tmp_path):
    seen, runner = [], runner_for(session, tmp_path)

    def note(event):
        if isinstance(event, events.Stored):
            seen.append(open_run(runner.path).capture(event.index).index)

    runner.subscribe(note)
    run = runner.run()
    assert (run.status, seen) == ("complete", [0, 1, 2])
    assert_heard_from_the_planned_places(run)
    capture = run.capture(1)
    assert (capture.records.shape, capture.sample_rate) == ((2, 500), 1e6)
    assert capture.reported == pytest.approx(capture.commanded, abs=2e-5)
    assert "SDG2042X" in run.manifest["attempts"][0]["instruments"]["generator"]["identity"]
    assert np.abs(run.transmitted.samples).max() == pytest.approx(1.0)
    assert session.simulation.tool_position == pytest.approx(session.bench.park, abs=2e-5)
    assert min(shot.at_rest_for for shot in session.simulation.shots) >= 0.5


def test_passes_prompt_with_the_output_off_and_the_tool_parked(session, tmp_path):
    asked = []

    def operator(prompt):
        asked.append(prompt.text)
        assert not session.simulation.output_on
        assert session.simulation.tool_position == pytest.approx(session.bench.park, abs=2e-5)
        return len(asked) != 4

    run = runner_for(session, tmp_path, operator, mode="passes", conditions=["a", "b"], path=line(2)).run()
    assert (run.status, run.stored()) == ("interrupted", [0, 1, 2, 3])
    assert "park position" in asked[0]
    assert "position 2, (100, 40, 60) mm" in asked[2]
    assert "'b'" in asked[3]
    assert_heard_from_the_planned_places(resume(session, run))


def test_an_aperture_moves_the_receiver(session, tmp_path):
    run = runner_for(session, tmp_path, mode="aperture", receivers=[], source=RECEIVERS[1]).run()
    assert run.load_shot(0).records.shape == (3, 500)
    assert_heard_from_the_planned_places(run)


def test_averaging_lowers_the_noise_and_keeps_each_firing(session, tmp_path):
    one, many = (runner_for(session, tmp_path / str(n), averages=n, path=line(2)).run() for n in (1, 16))
    noise = [np.std([run.capture(i).records[:, 10:70] for i in (0, 1)]) for run in (one, many)]
    assert noise[1] / noise[0] == pytest.approx(0.25, abs=0.08)
    assert not np.array_equal(many.raw(0, 0)[0].codes, many.raw(0, 15)[0].codes)


def test_a_clipped_shot_is_taken_again_where_it_belongs(session, tmp_path):
    path = points([0.2, 0.29, 0.06], [0.05, 0.07, 0.06], [0.1, 0.2, 0.06])
    run = runner_for(session, tmp_path, path=path).run()
    tools = [shot.tool for shot in session.simulation.shots]
    assert sum(np.allclose(tool, path["points"][1], atol=1e-4) for tool in tools) >= 2
    assert not any(any(run.capture(index).clipped) for index in range(3))
    assert_heard_from_the_planned_places(run)


def test_a_fixed_range_flags_clipping(session, tmp_path):
    run = runner_for(session, tmp_path, capture={"range": "16 mV", "keep_raw": False}).run()
    assert run.capture(0).clipped == (True, True)
    assert run.raw(0) == []
    assert "clipped" in (run.path / "log.txt").read_text()


@pytest.mark.parametrize(
    ("instrument", "kind", "on"),
    [("scope", "drop", r"DATA\?"), ("generator", "no_trigger", ""), ("generator", "reset", "MTRIG")],
)
def test_a_fault_is_retried(session, tmp_path, instrument, kind, on):
    fault = session.simulation.faults.add(instrument, kind, on=on, after=2)
    run = runner_for(session, tmp_path, capture=FIXED_RANGE).run()
    assert (fault.hits, run.status) == (1, "complete")
    assert_heard_from_the_planned_places(run)


def test_a_missing_trigger_fails_and_keeps_the_captures(session, tmp_path):
    session.simulation.faults.add("generator", "no_trigger", after=1, count=99)
    with pytest.raises(NoTriggerError, match="cable"):
        runner_for(session, tmp_path, capture=FIXED_RANGE).run()
    run = open_run(tmp_path / "run")
    assert (run.status, run.stored()) == ("failed", [0])


def test_after_a_printer_reset_the_shot_is_dropped_and_resume_asks_again(session, tmp_path):
    before_shot(session, 2, session.simulation.reset_printer)
    with pytest.raises(PositionUnknownError):
        runner_for(session, tmp_path, capture=FIXED_RANGE).run()
    run = open_run(tmp_path / "run")
    assert run.stored() == [0]
    first, place = (run.path / "captures" / "000000.h5").read_bytes(), session.simulation.tool_position
    assert Runner(plan_resume(run), run, session=session, operator=lambda prompt: False).run().stored() == [0]
    assert session.simulation.tool_position == place
    assert resume(session, run).status == "complete"
    assert (run.path / "captures" / "000000.h5").read_bytes() == first
    assert_heard_from_the_planned_places(run)


def test_a_full_disk_fails_and_resumes(session, tmp_path, monkeypatch):
    add = RunWriter.add

    def add_until_full(writer, capture, raw):
        if capture.index > 0:
            raise OSError(28, os.strerror(28))
        add(writer, capture, raw)

    with monkeypatch.context() as patch:
        patch.setattr(RunWriter, "add", add_until_full)
        with pytest.raises(TanklabError, match="Free some space"):
            runner_for(session, tmp_path, path=line(8)).run()
    run = open_run(tmp_path / "run")
    assert (run.status, run.stored()) == ("failed", [0])
    assert resume(session, run).status == "complete"


def test_too_little_disk_is_refused_before_the_start(session, tmp_path, monkeypatch):
    monkeypatch.setattr(costs, "free_bytes", lambda path: 1_000_000)
    with pytest.raises(TanklabError, match=r"1\.0 MB free"):
        runner_for(session, tmp_path).run()
    assert (list(tmp_path.iterdir()), session.simulation.shots) == ([], [])


def test_pause_turns_the_output_off_and_abort_parks(session, tmp_path):
    runner, while_paused = runner_for(session, tmp_path, path=line(6), capture=FIXED_RANGE), []

    def on_pause(event):
        if event == events.StateChanged("paused"):
            while_paused.append((session.simulation.output_on, open_run(runner.path).stored()))
            runner.resume()

    runner.subscribe(on_pause)
    before_shot(session, 2, runner.pause)
    before_shot(session, 4, runner.abort)
    run = runner.run()
    assert while_paused == [(False, [0, 1])]
    assert (run.status, run.stored()) == ("interrupted", [0, 1, 2, 3])
    assert session.simulation.tool_position == pytest.approx(session.bench.park, abs=2e-5)


def test_stop_cuts_a_move_short(tmp_path):
    # Sped up more, a busy machine can stall the emulator for longer than the firmware's 0.5 s after M410.
    with BenchSession(bench(stage={"speed": 1e-3}, simulation={"time_scale": 0.2})) as session:
        runner = runner_for(session, tmp_path)

        def stop_once_moving():
            deadline = time.monotonic() + 30
            while session.simulation.tool_position[2] < 1e-3 and time.monotonic() < deadline:
                time.sleep(0.01)
            runner.stop()

        stopper = threading.Thread(target=stop_once_moving)
        stopper.start()
        run = runner.run()
        stopper.join()
        assert (run.status, run.stored(), session.stage.position) == ("interrupted", [], None)
        assert 1e-3 <= session.simulation.tool_position[2] < 0.05
        assert session.simulation.z_powered


def test_subscribers_cannot_hold_up_a_run(session, tmp_path):
    runner, release = runner_for(session, tmp_path), threading.Event()
    runner.subscribe(lambda event: 1 / 0)
    runner.subscribe(lambda event: release.wait(60))
    runner.subscribe(lambda event: isinstance(event, events.Finished) and release.set())
    assert runner.run().status == "complete"


def test_an_unplugged_receiver_is_pointed_out(tmp_path):
    seen = []
    run_sweep(sweep(), bench(simulation={"gains": [1, 0]}), tmp_path / "run", on_event=seen.append)
    [notice] = [event for event in seen if isinstance(event, events.Notice) and not event.logged]
    assert "channel 2 shows only noise" in notice.message


def test_a_flat_channel_ends_the_run_with_its_cure(session, tmp_path):
    fetch = session.scope.fetch

    def second_channel_flat():
        first, second = fetch()
        return [first, dataclasses.replace(second, codes=np.full_like(second.codes, 128))]

    session.scope.fetch = second_channel_flat
    with pytest.raises(TanklabError, match=r"channel 2 is silent\. Check its cable"):
        runner_for(session, tmp_path).run()


def test_the_amplifier_acts_and_is_stored(tmp_path):
    def peak(gain):
        amplifier = {"options": {"gap": 0.0}, "preamplifier": {"slot": 1, "gain": gain}}
        run = run_sweep(sweep(path=line(2)), bench(amplifier=amplifier), tmp_path / str(gain))
        assert (
            run.manifest["attempts"][0]["instruments"]["amplifier"]["settings"]["preamplifier"]["gain"]
            == gain
        )
        return np.abs(run.capture(0).records).max(axis=1)

    np.testing.assert_allclose(peak(20) / peak(2), [10, 1], rtol=0.05)


def test_resume_refuses_a_changed_sweep_or_bench(tmp_path):
    file, passes = tmp_path / "sweep.toml", sweep(mode="passes", path=line(2))
    file.write_text(toml_text(passes.to_dict()))
    run = run_sweep(file, bench(), tmp_path / "run", operator=lambda prompt: "Pass 2" not in prompt.text)
    file.write_text(toml_text(passes.replace(averages=2).to_dict()))
    with pytest.raises(InputError, match=r"has changed .*\(averages\)"):
        resume_run(run.path)
    with pytest.raises(InputError, match=r"bench differs .*\(generator\)"):
        resume_run(run.path, sweep=passes, bench=bench(generator={"channel": 2}))
    assert resume_run(run.path, sweep=run.path / "sweep.toml").status == "complete"


def test_one_bench_serves_one_driver_at_a_time():
    with serve_simulation(bench()) as (_, server):
        attached = bench(simulation={"server": server})
        with BenchSession(attached), pytest.raises(TanklabError, match="in use by another"):
            BenchSession(attached)
        BenchSession(attached).close()
