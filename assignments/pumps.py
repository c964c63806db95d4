r"""# Both methods on a water network

This follows lessons 5 and 6, and has no cars and no grid. Three pumping stations fill a reservoir over six hours.
Station $i$ lifts $x_{t,i} \ge 0$ cubic metres in hour $t$. The bill for electricity is

$$
\sum_{t,i} c_{t,i} \, x_{t,i} + k_i \, x_{t,i}^2,
$$

where $c$ is `tariff` and $k$ is `friction`. The day's flows must add up to $V$, which is `volume_m3`.

Any one of four mains may burst, in any hour. The pumps cannot react in time, but a bypass valve can: **after** the
burst it passes any $y$ from 0 to `bypass_m3`, which eases one pipe and loads another. Hour $t$ survives burst $s$ if
some such $y$ keeps both pipes' limits:

$$
A_s \, x_t + r_s \, y \le b_{t,s}.
$$

$A_s$ is `pipe_a[s]`, $r_s$ is `pipe_r[s]` and $b_{t,s}$ is `pipe_b[t, s]`. Hours and bursts count from 0.

Decide which constraint ties the hours together, and price it by adding $\lambda (\sum x - V)$ to the bill. Decide which
constraints can be left to slaves. A slave measures distance as in (14), as the sum of the changes of the three flows.
"""

import numpy as np

from evlab.marking.assignment import Problem, Question


def draw(rng: np.random.Generator) -> Problem:
    friction = rng.integers(20, 50, 3) / 1000
    free_m3, free_price = rng.uniform(250, 450, (6, 3)).round(1), round(rng.uniform(-70, -50), 2)

    rates = np.array([rng.permutation([1, *rng.uniform(0.2, 0.8, 2).round(2)]) for _ in range(4)])
    tilt, size = rng.uniform(0.05, 0.15, (4, 3)).round(2), rng.integers(2, 9, (4, 2))
    pipe_a, pipe_r = size[..., None] * np.stack([rates + tilt, rates - tilt], axis=1), size * [-1, 1]

    hours, bursts = rng.choice(6, 3, replace=False), rng.choice(4, 3, replace=False)
    push = np.zeros((6, 3))
    push[hours] = rng.uniform(3, 7, (3, 1)) * rates[bursts]
    rise = -np.average(push, weights=np.tile(1 / friction, (6, 1)))
    secure_m3 = free_m3 - (rise + push) / (2 * friction)
    room = rng.uniform(5, 60, (6, 4, 1))
    room[hours, bursts] = 0
    pipe_b = np.einsum("spi,ti->tsp", pipe_a, secure_m3) + pipe_r * rng.uniform(40, 80, (6, 4, 1)) + size * room
    distance_m3 = round(rng.uniform(20, 80), 1)

    given = {
        "tariff": (-free_price - 2 * friction * free_m3).round(4),
        "friction": friction,
        "volume_m3": round(free_m3.sum(), 1),
        "bypass_m3": 120,
        "pipe_a": pipe_a.round(2),
        "pipe_r": pipe_r,
        "pipe_b": pipe_b.round(3),
        "trial_hour": hours[0],
        "trial_burst": bursts[0],
        "trial_m3": _beyond(rng, secure_m3[hours[0]], rates[bursts[0]], distance_m3),
    }
    sign = "The sign is wrong: a price that rewards pumping is negative."
    return given, [
        Question(
            "free_price",
            2,
            "Suppose that no main can burst. At what price do the hours deliver the volume, to within 0.01?",
            free_price,
            0.01,
            "At a given price, each station in each hour minimises its own cost. Bisect on the gap.",
            [(-free_price, sign)],
        ),
        Question(
            "cut",
            3,
            "Solve the slave of burst `trial_burst` in hour `trial_hour`, for the three flows `trial_m3`. Give four "
            "numbers, each to within 0.01: the distance, and then the three rates of its cut.",
            [distance_m3, *rates[bursts[0]]],
            0.01,
            "The valve is a variable of the slave alone. It has bounds, and moving it adds nothing to the distance.",
            [([distance_m3, *-rates[bursts[0]]], "The rates have the wrong sign. Test them with a finite difference.")],
        ),
        Question(
            "secure_m3",
            3,
            "Put the two methods together: a master that you solve an hour at a time at a price, and slaves that send "
            "it cuts. Give the cheapest flows that survive every burst, as 6 rows of 3, each to within 0.5.",
            secure_m3,
            0.5,
            "A cut belongs to one hour. Find the price again after each round of cuts, and screen every hour again.",
            [(free_m3, "Those are the flows that ignore the bursts.")],
        ),
        Question(
            "secure_price",
            2,
            "What is the price in that last master, to within 0.01?",
            free_price + rise,
            0.01,
            "Cuts push water out of some hours, so the others need a larger reward.",
            [(-free_price - rise, sign), (free_price, "That is the price with no cuts.")],
        ),
    ]


def _beyond(rng: np.random.Generator, edge_m3: np.ndarray, rates: np.ndarray, distance_m3: float) -> np.ndarray:
    """Flows that lie a given distance past an edge, and to one side of a point on it."""
    along = rng.uniform(-40, 40, 3)
    return (edge_m3 + along + (rates == 1) * (distance_m3 - rates @ along)).round(3)
