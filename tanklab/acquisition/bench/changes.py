"""What to tell the operator before one bench takes the place of another: whatever could harm a transducer."""

from collections.abc import Iterator

from tanklab.config.bench import Bench, KeepOut
from tanklab.formatting import millimetres


def risky_changes(old: Bench | None, new: Bench) -> list[str]:
    """A sentence for each limit that is looser, and for each change to where the tool goes."""
    if not new.simulated and (old is None or old.simulated):  # simulated limits vouch for nothing
        return list(_first_use(new))
    if old is None:
        return []
    return [*_drive(old, new), *_room(old, new), *_motion(old, new)]


def _first_use(bench: Bench) -> Iterator[str]:
    yield "This bench drives real instruments."
    if bench.has_generator:
        yield f"Its voltage limit is {bench.generator.max_amplitude:g} V. Check that the source can take it."
    if bench.has_stage:
        sides = (bench.tank.x[1] - bench.tank.x[0], bench.tank.y[1] - bench.tank.y[0], bench.tank.depth)
        yield (
            f"The tool moves in a tank of {millimetres(sides)} in x, y and depth, with {len(bench.keep_out)} "
            f"keep-out(s), and stays {1e3 * bench.tool.margin:g} mm clear. Check these against the real tank."
        )


def _drive(old: Bench, new: Bench) -> Iterator[str]:
    before, after = old.generator, new.generator
    if new.has_generator and not old.has_generator:
        yield f"A generator is added, with a voltage limit of {after.max_amplitude:g} V."
    elif after.max_amplitude > before.max_amplitude:
        yield (
            f"The voltage limit rises from {before.max_amplitude:g} V to {after.max_amplitude:g} V. "
            "Check that the source can take it."
        )
    if after.load != before.load:
        yield "The generator's load changes, and with it the voltage that an amplitude gives."
    if after.channel != before.channel:
        yield f"The generator drives its channel {after.channel}, not {before.channel}."


def _room(old: Bench, new: Bench) -> Iterator[str]:
    wider = any(_exceeds(getattr(new.tank, axis), getattr(old.tank, axis)) for axis in "xy")
    if wider or new.tank.depth > old.tank.depth:
        yield "The tank is larger, so the tool may go where a wall or the floor was."
    if new.tool.margin < old.tool.margin or new.tool.radius < old.tool.radius:
        before, after = (
            f"{1e3 * each.radius:g} and {1e3 * each.clearance:g} mm" for each in (old.tool, new.tool)
        )
        yield f"The tool's radius and clearance go from {before} to {after}, so it may pass nearer to things."
    for item in old.keep_out:
        if _shape(item) not in map(_shape, new.keep_out):
            yield f"The keep-out {item.name!r} is changed or gone, so the tool may go where it stood."


def _motion(old: Bench, new: Bench) -> Iterator[str]:
    before, after = old.stage, new.stage
    if not new.has_stage:
        return
    if (after.origin_mm, after.directions) != (before.origin_mm, before.directions):
        yield "The carriage's origin or directions change, so each position is another place in the tank."
    if any(map(_exceeds, after.travel_mm, before.travel_mm)):
        yield "The carriage may travel further."
    if after.speed > before.speed:
        yield f"The carriage's speed rises from {1e3 * before.speed:g} to {1e3 * after.speed:g} mm/s."
    if new.park != old.park:
        yield f"The park position moves from {millimetres(old.park)} to {millimetres(new.park)}."


def _exceeds(new: tuple[float, float], old: tuple[float, float]) -> bool:
    return new[0] < old[0] or new[1] > old[1]


def _shape(item: KeepOut) -> object:
    return item.x, item.y, item.center, item.radius, item.top
