"""Random sweeps under seeded faults, kills and resumes, audited against the emulators' own log.

python -m benchmarks.fault_campaign [--faults 1000] [--seed 0] [--episode SEED] [--keep FOLDER]
"""

import argparse
import itertools
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path

from benchmarks.fault_campaign_episode import Outcome, run_episode

_AT_ONCE = 3  # an episode mostly waits, for timeouts and for ports to close


def campaign(faults: int, seed: int, folder: Path) -> Iterator[Outcome]:
    """Episodes, until ``faults`` have struck. The runs of those with problems stay in ``folder``."""
    seeds = (f"{seed}-{number}" for number in itertools.count())
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        running = {
            pool.submit(run_episode, name, folder / name) for name in itertools.islice(seeds, _AT_ONCE)
        }
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                outcome = future.result()
                faults -= outcome.faults.total()
                if faults > 0:
                    running.add(pool.submit(run_episode, name := next(seeds), folder / name))
                if not outcome.problems:
                    shutil.rmtree(folder / outcome.seed)
                yield outcome


def describe(outcome: Outcome) -> str:
    attempts = [f"attempt {number}: {text}" for number, text in enumerate(outcome.history, 1)]
    return "\n    ".join([f"Episode {outcome.seed}", *outcome.problems, *attempts])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=1000, help="go on until this many have struck")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episode", help="repeat one episode, such as 0-17, and show its history")
    parser.add_argument(
        "--keep", type=Path, help="a new folder for the runs and wire logs of episodes with problems"
    )
    arguments = parser.parse_args()
    start, outcomes = time.monotonic(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        if arguments.episode:
            episodes = iter([run_episode(arguments.episode, folder / arguments.episode)])
        else:
            episodes = campaign(arguments.faults, arguments.seed, folder)
        for outcome in episodes:
            outcomes.append(outcome)
            if outcome.problems or arguments.episode:
                print(describe(outcome), flush=True)
            if len(outcomes) % 10 == 0:
                print(f"{sum(o.faults.total() for o in outcomes)} faults so far", file=sys.stderr, flush=True)
    faults = sum((outcome.faults for outcome in outcomes), Counter())
    problems = Counter(problem.partition(":")[0] for outcome in outcomes for problem in outcome.problems)
    attempts = sum(len(outcome.history) for outcome in outcomes)
    print(", ".join(f"{name} {count}" for name, count in sorted(faults.items())))
    print(
        f"{faults.total()} faults in {len(outcomes)} runs, {attempts} attempts and "
        f"{sum(o.captures for o in outcomes)} captures; {time.monotonic() - start:.0f} s"
    )
    print(
        f"Problems: {problems.total()} (target 0)", *(f"{kind} {n}" for kind, n in problems.items()), sep="; "
    )
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
