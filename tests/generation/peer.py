"""The secure three-bus day of `test_fixed.py` as one IPOPT model that shares no code with evlab.

`python -m tests.generation.peer` prints its cost. The Q limits are too wide to bind.
"""

import casadi as ca
import numpy as np

from tests.generation.cases import SHAPE

COST_USD = 90800.48  # what it prints
UNITS = np.array([(20, 250), (20, 150), (10, 100)])  # the least and most MW at buses 1 to 3
COSTS = np.array([(0.01, 10, 100), (0.02, 20, 200), (0.02, 30, 150)])
LINES = [(1, 2, 0.01, 0.05, 0), (1, 3, 0.01, 0.05, 120), (1, 3, 0.02, 0.08, 120), (2, 3, 0.01, 0.05, 0)]  # r, x, MVA
LOAD_MW, LOAD_MVAR, RAMP_MW = 270, 40, (20, 45)
CHARGING_MW = 15, 5, 30  # the forecast and its bounds


def least_cost_usd():
    model = ca.Opti()
    charging, p, vm = model.variable(24), model.variable(24, 3), model.variable(24, 3)
    model.set_initial(vm, 1)
    keep, share = model.subject_to, UNITS[:, 1] / UNITS[:, 1].sum()
    keep([ca.sum1(charging) == 24 * CHARGING_MW[0], model.bounded(CHARGING_MW[1], charging, CHARGING_MW[2])])
    keep(model.bounded(0.95, ca.vec(vm), 1.05))
    for unit, ramp in enumerate(RAMP_MW):
        keep(model.bounded(-ramp, ca.diff(p[:, unit]), ramp))
    for out in (None, *range(len(LINES))):
        angle = [0, model.variable(24), model.variable(24)]
        slack, sent = 0 if out is None else model.variable(24), [0, 0, LOAD_MW * np.array(SHAPE) + charging]
        for start, end, r, x, mva in (line for number, line in enumerate(LINES) if number != out):
            y = 100 / complex(r, x)
            for i, j in ((start - 1, end - 1), (end - 1, start - 1)):
                real, imag = (vm[:, i] * vm[:, j] * f(angle[i] - angle[j]) for f in (ca.cos, ca.sin))
                sent[i] = sent[i] + y.real * (vm[:, i] ** 2 - real) - y.imag * imag
            if mva:
                keep(abs(y / mva) ** 2 * (vm[:, i] ** 2 + vm[:, j] ** 2 - 2 * real) <= 1)
        for unit, (least, most) in enumerate(UNITS.tolist()):
            given = p[:, unit] + share[unit] * slack
            keep([given == sent[unit], model.bounded(least, given, most)])
    cost = ca.sum1(p**2 @ COSTS[:, 0] + p @ COSTS[:, 1]) + 24 * COSTS[:, 2].sum()
    model.minimize(cost)
    model.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return float(model.solve().value(cost))


if __name__ == "__main__":
    print(f"{least_cost_usd():.2f}")
