"""Compare an answer with the right one as a teacher would: allow for rounding, and name the slip."""

from collections.abc import Iterable, Iterator, Mapping, ValuesView

import numpy as np
from numpy.typing import ArrayLike

from evlab.quantities import Floats

_UNIT_SLIPS = {
    100: "per cent and a share, or MW and per unit",
    1000: "kilo, mega and giga",
    1_000_000: "watts and megawatts",
    60: "minutes and hours",
}


class UnansweredError(Exception):
    """The answer is still blank."""


class WrongAnswerError(Exception):
    """The message is a hint for the reader."""


def stop_if_blank(answer: object) -> None:
    parts = answer if isinstance(answer, list | tuple) and answer else [answer]
    if all(part is None or part is Ellipsis for part in parts):
        raise UnansweredError


def require(condition: object, hint: str) -> None:
    """Inside a check: the answer is wrong, with this hint, unless the condition holds."""
    if not condition:
        raise WrongAnswerError(hint)


def expect(
    answer: object,
    right: ArrayLike,
    within: float,
    hint: str,
    mistakes: Iterable[tuple[ArrayLike, str]] = (),
    *,
    unit: str = "",
) -> None:
    """Inside a check: a number or an array must lie within an absolute distance of the right one, or be it rounded.

    Rounding must leave two significant figures, and `within=0` allows none. `mistakes` pairs the value that a slip
    gives with a hint of its own. Slips of sign, axis and unit need no entry; `unit` words the last, as in "MWh".
    None counts as unanswered, so pass the result of a reader's function straight in.
    """
    stop_if_blank(answer)
    target = np.asarray(right, float)
    wanted = f"an array of shape {target.shape}" if target.shape else "one number"
    value = _as_numbers(answer, target.shape, wanted)
    if _near(value, target, within):
        return
    slips = [its_hint for mistake, its_hint in mistakes if _matches(value, np.asarray(mistake, float), within)]
    if _matches(value, target, within):
        require(not slips, "Give more figures. Rounded this far, the right answer and a common slip look alike.")
        return
    slips += _usual_slips(value, target, within, unit)
    if value.shape != target.shape:
        axis = " Check the axis that you sum or index along." if value.shape and target.shape else ""
        slips.append(f"The answer should be {wanted}, but yours has shape {value.shape}.{axis}")
    raise WrongAnswerError([*slips, hint][0])


def _as_numbers(answer: object, shape: tuple[int, ...], wanted: str) -> Floats:
    """Any container of numbers will do, and an axis of length 1 does not count."""
    numbers = answer.values() if shape and isinstance(answer, Mapping) else answer
    if isinstance(numbers, ValuesView | Iterator):
        numbers = list(numbers)
    try:
        value = np.asarray(numbers, dtype=complex)
    except (TypeError, ValueError):
        raise WrongAnswerError(f"The answer should be {wanted}, but yours is a {type(answer).__name__}.") from None
    require(not (np.abs(value.imag) > 1e-12).any(), "Yours is complex. Take its `.real`, its `.imag` or its `abs`.")
    fits = value.squeeze().shape == tuple(length for length in shape if length != 1)
    return value.real.reshape(shape) if fits else value.real


def _near(value: Floats, target: Floats, within: float) -> bool:
    return value.shape == target.shape and np.allclose(value, target, rtol=0, atol=within)


def _matches(value: Floats, target: Floats, within: float) -> bool:
    if value.shape != target.shape or not within:
        return _near(value, target, within)
    return _near(value, target, within) or any(np.allclose(value, r, rtol=1e-6, atol=0) for r in _roundings(target))


def _roundings(target: Floats) -> Iterator[Floats]:
    """To some decimals, or to some figures. Two figures may not cut into the units: 1000 is no answer for 1040."""
    if not np.isfinite(target).all() or not target.any():
        return
    exponent = np.floor(np.log10(np.abs(np.where(target == 0, np.abs(target).max(), target))))
    for figures in range(2, 8):
        for leading in (exponent, exponent.max()):
            last = leading - figures + 1
            step = 10.0 ** (np.minimum(last, 0) if figures == 2 else last)
            yield np.round(target / step) * step


def _usual_slips(value: Floats, target: Floats, within: float, unit: str) -> Iterator[str]:
    if np.abs(target).max(initial=0) <= 2 * within or (not within and np.isin(target, (0, 1)).all()):
        return  # any multiple of next to nothing would match, and yes or no has no unit
    if value.ndim > 1 and _matches(value.T, target, within):
        yield "Check the axes: your rows and columns are swapped."
    if _matches(-value, target, within):
        yield "Check the sign: the size is right."
    remedy = f" Give it in {unit}." if unit else ""
    for factor, pair in _UNIT_SLIPS.items():
        for scale, size in ((1 / factor, "large"), (factor, "small")):
            if _matches(value * scale, target, within):
                yield f"Check the unit: yours is {factor:,} times too {size}. Did you mix up {pair}?{remedy}"
