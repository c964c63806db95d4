"""The day's cost as a fourth objective."""

from dataclasses import replace
from functools import partial

import numpy as np

from evlab.dispatch import unit_setpoints_mw
from evlab.generation.units import Units, fuel_usd, starts_usd
from evlab.objectives import scales
from evlab.powerflow import Flow, power_flow
from evlab.quantities import HOURS, Bools, Floats
from evlab.study import Study, Term, UnitPlan


def with_cost(study: Study, on: Bools) -> Study:
    """The study under a commitment (hours, units), with its cost among the objectives.

    Every scale comes from one reference day, so that totals compare between commitments: the forecast charging,
    with all units running by the dispatch rule.
    """
    units, usual = study.generation.units, replace(study, plan=UnitPlan(np.ones_like(on)), levers=None)
    flow = power_flow(usual, study.forecast_mw)
    p_mw = np.where(flow.solved[:, None], flow.p_mw, unit_setpoints_mw(usual))
    scale = abs(fuel_usd(units, flow.on, p_mw).sum()) or 1.0
    hourly = partial(_daily_usd, starts_usd(units, on))
    term = Term("cost", hourly, _usd_per_mw, _curvature, study.generation.cost_weight, scale)
    plan = replace(study.plan, on=on) if study.plan else UnitPlan(on)
    terms = (*(each for each in study.terms if each.name != "cost"), term)
    return replace(study, plan=plan, terms=terms, fixed_scales=tuple(scales(usual)))


def stretches(pieces: Floats, low_mw: float, high_mw: float) -> tuple[Floats, Floats]:
    """Where a unit's range is cut by its cost's corners, ends included, and the piece that holds on each stretch."""
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = ((pieces[:, None, 0] - pieces[:, 0]) / (pieces[:, 1] - pieces[:, None, 1])).ravel()
    inside = crossings[(crossings > low_mw + 1e-6) & (crossings < high_mw - 1e-6)]
    edges = np.concatenate([[low_mw], np.unique(inside.round(9)), [high_mw]])
    piece = (((edges[1:] + edges[:-1]) / 2)[:, None] ** np.arange(3) @ pieces.T).argmax(axis=1)
    first = np.append(True, np.diff(piece) != 0)
    return edges[np.append(first, True)], pieces[piece[first]]


def marginal_usd(units: Units, p_mw: Floats) -> tuple[Floats, Floats]:
    """The first and second derivatives of each unit's hourly cost, at outputs of shape (hours, units)."""
    p_mw = np.nan_to_num(p_mw)
    powers = p_mw[..., None] ** np.arange(3)
    held = np.stack([each[(powers[:, unit] @ each.T).argmax(axis=1)] for unit, each in enumerate(units.costs)], axis=1)
    return held[..., 1] + 2 * held[..., 2] * p_mw, 2 * held[..., 2]


def _daily_usd(starts: float, study: Study, flow: Flow) -> Floats:
    """A term is a mean over hours, so each hour states the day's cost as if all were like it."""
    return HOURS * fuel_usd(study.generation.units, flow.on, flow.p_mw).sum(axis=-1) + starts


def _usd_per_mw(study: Study, flow: Flow) -> Floats:
    """Through the slack, and for an output directly too. Each stretch of a unit's range has its own price."""
    first, _ = marginal_usd(study.generation.units, flow.p_mw)
    gradient = _shared(study, flow, first)[:, None] * flow.per_mw.slack_mw
    if study.levers is not None and len(unit := study.levers.output_unit):
        piece = _column_pieces(study)
        gradient[:, study.lever_columns[0]] += flow.on[:, unit] * (piece[:, 1] + 2 * piece[:, 2] * flow.p_mw[:, unit])
    return HOURS * gradient


def _curvature(study: Study, flow: Flow) -> Floats:
    """That of the costs themselves, and that of the losses at the price of the units that make them up."""
    grid, (first, second), slack = study.grid, marginal_usd(study.generation.units, flow.p_mw), flow.per_mw.slack_mw
    price, share = _shared(study, flow, first), _shares(study, flow)
    if study.levers is None or not len(study.levers.output_unit):
        own = (second * share**2).sum(axis=1)[:, None, None] * slack[:, :, None] * slack[:, None]
    else:
        edge_mw = 0.01 * (grid.max_p_mw - grid.min_p_mw)
        inside = (share > 0) & (flow.p_mw > grid.min_p_mw + edge_mw) & (flow.p_mw < grid.max_p_mw - edge_mw)
        price = np.where(inside.any(axis=1), (first * inside).sum(axis=1) / inside.sum(axis=1).clip(1), price)
        own = np.zeros(slack.shape + slack.shape[-1:])
        np.einsum("taa->ta", own)[:, study.lever_columns[0]] = second[:, study.levers.output_unit]
    return HOURS * (own + np.maximum(price, 0)[:, None, None] * flow.per_mw.losses_curvature)


def _shares(study: Study, flow: Flow) -> Floats:
    share = flow.on * study.grid.unit_share
    return share / np.maximum(share.sum(axis=1, keepdims=True), 1e-300)


def _shared(study: Study, flow: Flow, per_unit: Floats) -> Floats:
    return (_shares(study, flow) * per_unit).sum(axis=1)


def _column_pieces(study: Study) -> Floats:
    assert study.levers is not None
    grid, costs = study.grid, study.generation.units.costs
    units = np.unique(study.levers.output_unit)
    return np.vstack([stretches(costs[unit], grid.min_p_mw[unit], grid.max_p_mw[unit])[1] for unit in units])
