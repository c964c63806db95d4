"""What errors to expect, and how far from that they may plausibly fall."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from evlab.errors import InputError
from evlab.quantities import DAY_H, Floats
from evlab.study import Study, check_lengths
from evlab.uncertainty.days import assumed_sizes, possible, step_correlation

_LIMITS_PER_HOUR = 3  # that bind and can fail apart from each other. Many more bind, but fail together


def check_sizes(study: Study) -> None:
    """Refuse errors or risk levels that were set from Python and that a study file could not hold."""
    check_lengths(study)
    sizes = study.uncertainty
    shares, risks = (
        (sizes.load, sizes.wind, sizes.charging, sizes.correlation),
        (sizes.day_ahead_risk, sizes.operating_risk),
    )
    if not all(0 <= size <= 1 for size in shares) or not all(risk is None or 0 < risk < 1 for risk in risks):
        raise InputError(f"{study.name}: has {sizes}; give each as a share from 0 to 1, as 0.02 for 2%.")


def operating_risk(study: Study) -> float | None:
    """The study's own, or else its day-ahead risk."""
    return study.uncertainty.operating_risk or study.uncertainty.day_ahead_risk


def deviations(risk: float | None, steps: int = DAY_H) -> float:
    """The standard deviations of room that each limit needs, for a share `risk` of days to be insecure at most.

    The risk is split evenly over the steps and over the limits that bind in each (Boole's inequality).
    """
    return 0.0 if risk is None else float(-ndtri(risk / (steps * _LIMITS_PER_HOUR)))


@dataclass(frozen=True, eq=False)
class Spread:
    """The errors that one hour must withstand: an ellipsoid around those expected, cut off at what is possible."""

    expected: Floats  # (sources,)
    shape: Floats  # (sources, sources) the covariance, times the square of the number of standard deviations
    ends: Floats  # (2, sources)

    def reach(self, slopes: Floats) -> Floats:
        """A quick upper bound on how far the errors can raise quantities with these slopes (..., sources)."""
        size = np.sqrt(self.shape.diagonal())
        low, high = np.clip(self.ends - self.expected, -size, size)
        boxed = slopes @ (low + high) / 2 + np.abs(slopes) @ (high - low) / 2
        return np.minimum(np.sqrt(np.abs((slopes @ self.shape * slopes) @ np.ones(len(size)))), boxed)

    def worst(self, slopes: Floats) -> Floats:
        """For quantities with these slopes in the errors, the errors that raise each most. Both are (rows, sources).

        An error that would be impossible is held at its end, and the others share the slice of the ellipsoid there.
        """
        rows, size = np.arange(len(slopes)), np.maximum(np.sqrt(self.shape.diagonal()), 1e-12)
        centre, shape = np.tile(self.expected, (len(rows), 1)), np.tile(self.shape, (len(rows), 1, 1))
        left = np.ones((len(rows), 1))  # the square of the slice's radius
        for _ in range(len(size) + 1):
            way = np.einsum("rab,rb->ra", shape, slopes)
            length = (way * slopes).sum(axis=1, keepdims=True)
            found = centre + way * np.sqrt(left / np.where(length > 1e-14, length, np.inf))
            allowed = np.clip(found, *self.ends)
            beyond = np.abs(found - allowed) / size
            if not len(at := rows[beyond.max(axis=1, initial=0) > 1e-6]):
                break
            held = beyond[at].argmax(axis=1)
            column, variance = shape[at, held], np.maximum(shape[at, held, held], 1e-12)[:, None]
            shift = (allowed - centre)[at, held][:, None]
            centre[at] += column * shift / variance
            left[at] = np.maximum(left[at] - shift**2 / variance, 0)
            shape[at] -= column[:, :, None] * (column / variance)[:, None]
        return allowed

    def secants(self, slopes: Floats, demand: Floats, errors: Floats, rises: Floats) -> Floats:
        """For quantities that bend as net demand grows, slopes whose `worst` and `reach` are the quantities' own.

        `slopes` (..., sources) hold near the expected errors, and `demand` (sources,) are the net demand's. `rises`
        (samples, ...) were measured at `errors` (samples, sources) from those expected, in order of net demand.
        """
        if (size := np.sqrt(demand @ self.shape @ demand)) < 1e-9:
            return slopes
        demand = demand / size
        balanced = slopes - (slopes @ self.shape @ demand)[..., None] * demand  # what errors do at the same demand
        across = np.sqrt(np.abs((balanced @ self.shape * balanced).sum(axis=-1))).clip(1e-12)
        shares, rises = errors @ demand, rises - np.moveaxis(balanced @ errors.T, -1, 0)

        # With a share t of the radius along the demand, sqrt(1 - t^2) is left for the balanced errors.
        # The outer segments run on to the radius, since `worst` and `reach` cut off what is impossible.
        most, best = np.zeros_like(across), np.zeros_like(across)
        spans = pairwise([-1, *shares[1:-1], 1])
        for (low, high), (first, last), span in zip(pairwise(shares), pairwise(rises), spans, strict=True):
            slope = (last - first) / max(high - low, 1e-9)
            share = np.clip(slope / np.hypot(slope, across), *span)
            rise = first + slope * (share - low) + across * np.sqrt(1 - share**2)
            most, best = np.maximum(rise, most), np.where(rise > most, share, best)
        return (most * best)[..., None] * demand + (most * np.sqrt(1 - best**2) / across)[..., None] * balanced


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A first-order autoregression of the errors, at one risk level."""

    mean: Floats  # (sources,)
    persistence: Floats  # (sources,) the share of an hour's error that is expected to last into the next
    unseen: Floats  # (sources, sources) `Spread.shape` when no earlier hour is known
    hour_ahead: Floats  # and when the hour before is
    ends: Floats  # (2, hours, sources)

    @classmethod
    def of(cls, study: Study, risk: float | None) -> "ErrorModel":
        """From the study's assumed sizes and, where it has a history, from that history's fitting days."""
        sizes, steps = assumed_sizes(study), study.horizon.steps
        reach = deviations(risk, steps)
        mean, persistence = np.zeros(len(sizes)), np.full(len(sizes), step_correlation(study))
        unseen, hour_ahead = np.diag(sizes**2), np.diag(sizes**2 * (1 - persistence**2))
        if (history := study.uncertainty.history) is not None:
            at, errors = history.sources, history.errors[history.fitting]
            mean[at] = errors.mean(axis=(0, 1))
            before, after = errors[:, :-1] - mean[at], errors[:, 1:] - mean[at]
            lasting = (before * after).sum(axis=(0, 1)) / np.maximum((before**2).sum(axis=(0, 1)), 1e-300)
            persistence[at] = np.clip(lasting, 0, 1)
            unseen[np.ix_(at, at)] = _covering(errors - mean[at], risk, steps)
            hour_ahead[np.ix_(at, at)] = _covering(after - persistence[at] * before, risk, steps)
        return cls(mean, persistence, reach**2 * unseen, reach**2 * hour_ahead, possible(study))

    def expect(self, seen: Floats) -> Floats:
        """The day's errors (hours, sources): those `seen` in its first hours, then what they suggest for the rest."""
        last = seen[-1] if len(seen) else self.mean
        later = np.arange(1, self.ends.shape[1] - len(seen) + 1)[:, None]
        ahead = self.mean + (last - self.mean) * self.persistence**later
        return np.clip(np.vstack([seen, ahead]), *self.ends)

    def spread(self, expected: Floats, hour: int, *, day_ahead: bool = False) -> Spread:
        """What an hour must withstand, given the day's `expected` errors."""
        return Spread(expected[hour], self.unseen if day_ahead or not hour else self.hour_ahead, self.ends[:, hour])


def _covering(errors: Floats, risk: float | None, steps: int) -> Floats:
    """The covariance of measured errors (..., sources), widened for any source whose tail is heavier than normal."""
    errors = errors.reshape(-1, errors.shape[-1])
    covariance = errors.T @ errors / len(errors)
    if risk is None:
        return covariance
    tail = np.quantile(np.abs(errors), 1 - 2 * risk / (steps * _LIMITS_PER_HOUR), axis=0)
    stretch = np.maximum(tail / np.maximum(deviations(risk, steps) * np.sqrt(covariance.diagonal()), 1e-300), 1)
    return covariance * np.outer(stretch, stretch)
