"""The power into one branch, in per unit. `Problem.each` applies these to every branch of every state."""

import casadi as ca


def end_power(v: ca.SX, v_far: ca.SX, angle: ca.SX, g: ca.SX, b: ca.SX, g_far: ca.SX, b_far: ca.SX) -> list[ca.SX]:
    """P and Q into one end: a term of the paper's (8). The admittances multiply its own voltage and the far one."""
    cos, sin = v * v_far * ca.cos(angle), v * v_far * ca.sin(angle)
    return [g * v**2 + g_far * cos + b_far * sin, -b * v**2 + g_far * sin - b_far * cos]


def branch_power(v_from: ca.SX, v_to: ca.SX, angle: ca.SX, *y: ca.SX) -> list[ca.SX]:
    """P and Q into each end. `y` has G and B of the four admittances, in the order of `Circuit`."""
    return [*end_power(v_from, v_to, angle, *y[:4]), *end_power(v_to, v_from, -angle, *y[6:], *y[4:6])]


def squared_power(*end: ca.SX) -> list[ca.SX]:
    """Of the apparent power, from the arguments of `end_power`."""
    p, q = end_power(*end)
    return [p**2 + q**2]


def squared_current(*end: ca.SX) -> list[ca.SX]:
    """Of the current, likewise."""
    return [squared_power(*end)[0] / end[0] ** 2]
