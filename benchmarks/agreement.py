"""Do Benders and the direct solve give the same status? python -m benchmarks.agreement [--studies N] [--first SEED]

Each seed varies the reference study's load, wind, charging, bounds, weights, energy rule and waivers. The ranges are
such that a good share of the studies is secure, and a good share is not.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import evlab
from evlab.fleet import Forecast
from evlab.study import Allowance, Study


def random_study(reference: Study, seed: int) -> Study:
    rng = np.random.default_rng(seed)
    size, flexibility, aggregators = rng.uniform(0.6, 1.25), rng.uniform(0.3, 1), []
    for each in reference.aggregators:
        mw = np.roll(each.forecast.forecast_mw, rng.integers(-2, 3)) * size * rng.uniform(0.8, 1.2)
        aggregators.append(replace(each, forecast=Forecast(mw, mw * (1 - flexibility), mw * (1 + flexibility))))
    return replace(
        reference,
        load_factor=reference.load_factor * rng.uniform(0.92, 1.06),
        wind=tuple(replace(farm, output_mw=farm.output_mw * rng.uniform(0.7, 1.1)) for farm in reference.wind),
        aggregators=tuple(aggregators),
        weights=tuple(rng.dirichlet([1, 1, 1]) if rng.random() < 0.8 else np.eye(3)[rng.integers(3)]),
        energy=str(rng.choice(["total", "aggregator"])),
        waiver=Allowance() if rng.random() < 0.25 else None,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=600)
    parser.add_argument("--first", type=int, default=0)
    args, reference = parser.parse_args(), evlab.load_study(Path(__file__).parents[1] / "tests" / "reference")
    statuses, gap = Counter[str](), 0.0
    for seed in range(args.first, args.first + args.studies):
        benders, direct = (evlab.solve(random_study(reference, seed), method=each) for each in ("benders", "direct"))
        statuses[benders.status if benders.status == direct.status else "different"] += 1
        if benders.status != direct.status:
            print(f"seed {seed}: Benders {benders.status}, direct {direct.status}", flush=True)
        elif benders.status.startswith("secure"):
            gap = max(gap, abs(benders.objectives.total - direct.objectives.total))
    print(f"{dict(statuses)}; where both are secure, the totals differ by at most {gap:.1e}")
    return 1 if statuses["different"] else 0


if __name__ == "__main__":
    sys.exit(main())
