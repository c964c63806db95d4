"""The work that `python -m benchmarks horizon v2g` times: long horizons, and batteries and vehicles that discharge."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import evlab
from benchmarks.jobs import Timing
from benchmarks.measuring import peak_mb, timed
from tests.resources.cases import BILL_ALONE, day, least_bill_usd, two_buses

BATTERY = {"storage": [{"name": "B", "bus": 15, "power_mw": 200, "energy_mwh": 800, "efficiency": 0.92}]}
TIME_OF_USE = day(120, h0_7=60, h17_21=300, h23_24=60)


def solve(source: str, settings: dict[str, Any]) -> Timing:
    """From the study file to the energy that each aggregator's drivers get, with the power flow already compiled."""
    evlab.solve(evlab.load_study("paper", vehicles=1000), method="ipopt")
    before_mb = peak_mb()

    def work() -> evlab.Result:
        result = evlab.solve(evlab.load_study(source, settings=settings))
        result.delivery  # noqa: B018
        return result

    seconds, result = timed(work)
    discharged = result.delivery.get("discharged_mwh")
    found = {
        "status": result.status,
        "total": round(result.objectives.total, 6),
        "MB more": round(peak_mb() - before_mb),
    }
    return seconds, found | ({} if discharged is None else {"MWh discharged": round(discharged.sum())})


def gap(vehicles: int, step_minutes: int) -> Timing:
    """What cohorts give away of the saving from discharge, where the grid limits nothing and every vehicle may."""
    bills = []
    for share in (0, 1):
        settings = {
            "time": {"step_minutes": step_minutes},
            "aggregator": [{"name": "EV", "bus": 2, "vehicles": vehicles}],
            "fleet": {"v2g_share": share, "flexibility": np.inf},
            "tariff": {"values": TIME_OF_USE},
            "objective": BILL_ALONE | {"energy": "vehicle"},
        }
        with tempfile.TemporaryDirectory() as folder:
            study = two_buses(Path(folder), **settings)
        seconds, result = timed(lambda study=study: evlab.solve(study))  # type: ignore[misc]
        bills.append(result.objectives.bill)
    (charging_usd, ours_usd), best_usd = bills, least_bill_usd(study)
    return seconds, {
        "vehicles that charge": len(study.aggregators[0].fleet.count),
        "bill above the best": f"{ours_usd / best_usd - 1:.2%}",
        "saving given away": f"{(ours_usd - best_usd) / (charging_usd - best_usd):.1%}",
    }
