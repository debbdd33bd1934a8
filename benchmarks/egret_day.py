"""A PGLib-UC day in Egret, on its default "tight" model and HiGHS. Prints JSON.

It imports nothing of this project, so it runs in any environment that has `gridx-egret`.
"""

import json
import sys
import time

from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData
from pyomo.contrib.appsi.solvers import Highs


def main(path: str, gap: float, seed: int) -> None:
    started = time.process_time()
    model = create_tight_unit_commitment_model(create_ModelData(path))
    solver = Highs()
    solver.config.mip_gap = gap
    solver.highs_options = {"threads": 1, "random_seed": seed}
    found = solver.solve(model)
    seconds = time.process_time() - started
    cost, bound = found.best_feasible_objective, found.best_objective_bound
    print(json.dumps({"seconds": seconds, "cost": cost, "bound": bound}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
