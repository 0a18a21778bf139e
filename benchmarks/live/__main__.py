"""python -m benchmarks.live [rates volume limits] [--seed 1000] [--whole-scan] [--shots 10] [--compared 1]

All on one thread, and by processor time.
"""

import argparse
import os
import sys

from threadpoolctl import threadpool_limits

from benchmarks.live.limits import limits
from benchmarks.live.rates import rates
from benchmarks.live.volume import volume


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="rates, volume or limits; by default, all")
    parser.add_argument("--seed", type=int, default=1000, help="thresholds were chosen below 1000")
    parser.add_argument(
        "--shots", type=int, default=10, help="in each of three volumes, and again with the cylinder"
    )
    parser.add_argument("--compared", type=int, default=1, help="of those, that are also searched in full")
    parser.add_argument("--whole-scan", action="store_true", help="scan the whole plane for `measured`")
    options = parser.parse_args()
    parts = {
        "rates": lambda: rates(options.seed, options.whole_scan),
        "volume": lambda: volume(options.seed, options.shots, options.compared),
        "limits": limits,
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    os.environ |= {"NUMBA_NUM_THREADS": "1", "TANKLAB_CACHE_MB": "0"}  # these tanks are of no later use
    with threadpool_limits(1):
        met = [parts[name]() for name in options.parts or parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
