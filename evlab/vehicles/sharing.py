"""Share a schedule among the vehicles: each slice of a charger's power does what its task does in the maximum flow."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evlab.errors import InputError
from evlab.fleet import Fleet
from evlab.quantities import Floats
from evlab.vehicles.flows import own_schedule, taken, tolerance_mwh
from evlab.vehicles.tasks import slices, tasks_of

Batches = Iterator[tuple[Fleet, Floats]]  # some vehicles, and the kW that each draws, of shape (rows, steps)

_BATCH_VALUES = 2_000_000


def dispatch(fleet: Fleet, schedule_mw: ArrayLike) -> Floats:
    """The mean kW that each vehicle draws in each step, of shape (rows, steps), for a schedule of shape (steps,).

    Each gets its whole need, while plugged in and within its charger's power, and none discharges. A schedule that
    the fleet cannot follow is refused.
    """
    drawn_kw, first = np.empty((len(fleet.count), fleet.horizon.steps)), 0
    for _, batch_kw in dispatch_in_batches(fleet, schedule_mw, "the fleet"):
        drawn_kw[first : first + len(batch_kw)] = batch_kw
        first += len(batch_kw)
    return drawn_kw


def dispatch_in_batches(fleet: Fleet, schedule_mw: ArrayLike, owner: str) -> Batches:
    """`dispatch` in little memory. Any refusal comes at once, and names the `owner`."""
    running, tasks = _running(fleet, own_schedule(fleet, schedule_mw), owner), tasks_of(fleet)

    def drawn_kw(part: Fleet) -> Floats:
        key, share = (np.concatenate(each) for each in zip(*slices(part), strict=True))
        row, used = np.resize(np.arange(len(part.count)), len(key)), share > 0
        entries = (share * part.max_kw[row])[used], (row[used], np.searchsorted(tasks.key, key[used]))
        return (sparse.csr_array(entries, (len(part.count), len(tasks.key))) @ running).toarray()

    return ((part, drawn_kw(part)) for part in map(fleet.only, batches_of(len(fleet.count), fleet)))


def batches_of(rows: int, fleet: Fleet) -> Iterator[slice]:
    """Runs of rows, each few enough for a table with a column per step."""
    size = _BATCH_VALUES // fleet.horizon.steps
    return (slice(first, first + size) for first in range(0, rows, size))


def _running(fleet: Fleet, power_mw: Floats, owner: str) -> sparse.csr_array:
    """The share of its power at which each task runs, of shape (tasks, steps)."""
    tasks, arc_mw, energy = tasks_of(fleet), taken(fleet, power_mw).arc_mw, fleet.horizon.energy
    short_mwh = fleet.need_mwh - energy(arc_mw) - energy(power_mw.clip(max=0))
    surplus_mwh = energy(power_mw.clip(0)) - energy(arc_mw)
    if max(short_mwh, surplus_mwh) > 2 * tolerance_mwh(fleet):
        raise InputError(
            f"{owner} cannot follow this schedule: its vehicles would lack {max(short_mwh, 0):.4g} MWh and leave "
            f'{max(surplus_mwh, 0):.4g} MWh unused. Solve with energy "vehicle" for one that they can follow.'
        )
    # The tolerance is for the schedule, and never for a need: a task makes up what it lacks wherever it has room.
    (task, step), count = tasks.arcs, len(tasks.key)
    share = (arc_mw / tasks.power_mw[task]).clip(0, 1)
    lacking, room = tasks.needed - np.bincount(task, share, count), np.bincount(task, 1 - share, count)
    share += (1 - share) * (lacking / np.maximum(room, 1e-300)).clip(0, 1)[task]
    return sparse.csr_array((share, (task, step)), (count, fleet.horizon.steps))
