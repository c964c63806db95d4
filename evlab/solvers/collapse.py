"""The edge beyond which a state has no power flow solution: where it is, and which way it faces."""

import numpy as np

from evlab.limits import without_charging
from evlab.powerflow import power_flow
from evlab.quantities import TOLERANCE_PU, Floats, Ints
from evlab.study import Study

_BACK_OFF = 0.005  # a schedule stays this share of the way short of collapse
_HALVINGS = 12


def find_edge(study: Study, charging_mw: Floats, hour: Ints, outage: Ints) -> tuple[Floats, Floats]:
    """For states with no solution, a charging just inside the edge and the edge's outward normal, a row each.

    It bisects from a charging that has a solution: none at all or, failing that, the most. Where neither has one,
    the normal is zero. Its length makes the back-off worth 10 tolerances at least.
    """
    anchor = np.where(without_charging(study, hour, outage).solved[:, None], 0.0, study.max_mw[hour])
    live = power_flow(study, anchor, hour, outage).solved
    at_mw, normal = anchor.copy(), np.zeros_like(anchor)
    if live.any():
        hour, outage, start, way = hour[live], outage[live], anchor[live], (charging_mw - anchor)[live]
        share = np.zeros((len(hour), 1))
        for stride in 0.5 ** np.arange(1, _HALVINGS + 1):
            share += stride * power_flow(study, start + (share + stride) * way, hour, outage).solved[:, None]
        at_mw[live] = start + (1 - _BACK_OFF) * share * way
        normal[live] = _normal(study, at_mw[live], (_BACK_OFF * share + 0.5**_HALVINGS) * way, hour, outage)
    return at_mw, normal


def _normal(study: Study, at_mw: Floats, over_mw: Floats, hour: Ints, outage: Ints) -> Floats:
    """`over_mw` is a step that just crosses the edge. There are two kinds of edge.

    At the tip of a nose curve, the weakest voltage falls fastest straight towards the edge. But solutions can also end
    abruptly, when one more unit reaches its Q limit; then that unit's reactive power points the way.
    """
    flow, states = power_flow(study, at_mw, hour, outage, sensitivities=True), np.arange(len(hour))
    fall = (flow.per_mw.vm_pu @ over_mw[..., None])[..., 0]
    weakest = states, np.abs(fall).argmax(axis=1)
    normal = flow.per_mw.vm_pu[weakest] * np.sign(fall[weakest])[:, None]

    nudge = 1e-2 * np.abs(over_mw).max(axis=1)[:, None, None]
    nearby = power_flow(study, at_mw[:, None] - nudge * np.eye(at_mw.shape[1]), hour[:, None], outage[:, None])
    q_per_mw = np.nan_to_num((flow.q_mvar[:, None] - nearby.q_mvar) / nudge).swapaxes(1, 2)
    rise, circuit = (q_per_mw @ over_mw[..., None])[..., 0], study.grid.circuit
    room = np.abs(np.where(rise > 0, circuit.max_q, circuit.min_q) * study.grid.base_mva - flow.q_mvar)
    used = np.where(flow.at_q_limit == 0, np.abs(rise) / np.maximum(room, 1e-12), 0.0)
    unit = states, used.argmax(axis=1)
    normal = np.where(used[unit][:, None] > 0.9, q_per_mw[unit] * np.sign(rise[unit])[:, None], normal)

    depth = np.maximum(np.abs(fall[weakest]) / TOLERANCE_PU, 10.0)
    return np.nan_to_num(normal * (depth / np.maximum((normal * over_mw).sum(axis=1), 1e-300))[:, None])
