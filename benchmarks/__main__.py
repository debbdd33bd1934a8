"""Run the benchmarks that are named, or all of them, and print a table."""

import os
import platform
import sys
from importlib import import_module

NAMES = (
    "rounds",
    "peers",
    "linked",
    "real_time",
    "learning",
    "large",
    "price_rule",
    "year",
    "disclosure",
    "negotiation",
    "crowd",
    "classroom",
    "round_trip",
    "scale",
    "script",
    "delay",
    "loose_rule",
    "rents",
    "commitment",
    "rts_week",
    "studies",
    "best_replies",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark {min(unknown)!r}; use {', '.join(NAMES)}")
    if "NASHGRID_CASES" not in os.environ:
        sys.exit("set NASHGRID_CASES to a folder whose pglib/ holds the PGLib-OPF cases")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # For the peers too, which are no slower for it on two cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names or NAMES:
        print(f"\n{name}")
        for what, figure, target in import_module(f"benchmarks.{name}").measure():
            print(f"  {what:<74} {figure:>9.4g}  {target}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
