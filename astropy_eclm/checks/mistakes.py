"""The usual mistakes, each tried by undoing it and measuring what is left."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import erfa
import numpy as np

from ..constants import (
    AU_KM,
    DAY_S,
    GAUSS_K,
    LIGHT_SPEED_AU_D,
    MJD_ZERO_JD,
    OBLIQUITY_RAD,
    ROUNDED_OBLIQUITY_RAD,
)
from ..elements import convert
from ..orbits.columns import finite_rows
from ..planets import body_state
from ..rotation import equator_from_ecliptic
from ..utils.vectors import dot, norm

# The share of the miss that may be left for a mistake to be blamed. One of known size
# can hardly fit by chance. One whose size is fitted to the miss must do far better.
_KNOWN, _FITTED = 0.1, 0.01

_ROTATIONS = (
    (
        "axes",
        OBLIQUITY_RAD,
        "Ecliptic was taken for equatorial, so that x is right and y and z are "
        "wrong: the coordinate lacks a rotation from the {} or the reference has "
        "one too many.",
    ),
    (
        "obliquity",
        ROUNDED_OBLIQUITY_RAD - OBLIQUITY_RAD,
        "The rounded obliquity of 23.4393 deg was used in place of 84381.448 arcsec.",
    ),
)


@dataclass(frozen=True)
class Pair:
    """Two sets of states, shape (N, 6), in ICRF axes, au and au/d.

    They are heliocentric if ``mjd`` (TDB) is known. Unknown velocities are NaN.
    """

    ours: np.ndarray
    reference: np.ndarray
    mjd: np.ndarray | None

    @cached_property
    def miss(self) -> np.ndarray:
        """The first state less the second."""
        return self.ours - self.reference

    @cached_property
    def size(self) -> float:
        """The root mean square of the distances."""
        return _rms(self.miss[:, :3])


class Finding(NamedTuple):
    """A mistake, and the states without it."""

    cause: str
    text: str
    mended: Pair
    offset_d: np.ndarray | None = None


def _rms(vectors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(dot(vectors, vectors))))


def _moves(states: np.ndarray) -> bool:
    return bool(np.isfinite(states).all())


def _advanced(states: np.ndarray, days: np.ndarray | float) -> np.ndarray:
    """Return the states some days later on their conics; NaN if there is none."""
    elements = convert(states, "CAR", "COM", 0.0)
    days = np.broadcast_to(days, len(states))
    good = finite_rows(elements) & np.isfinite(days)
    later = np.full(states.shape, np.nan)
    later[good] = convert(elements[good], "COM", "CAR", days[good])
    return later


def _of_frame(pair: Pair) -> Iterator[Finding]:
    """Undo each mistake of axes or origin, made in either direction."""
    sun = None if pair.mjd is None else body_state("sun", pair.mjd)
    for cause, angle, text in _ROTATIONS:
        for sign, turn in (1, "ecliptic to the ICRF"), (-1, "ICRF to the ecliptic"):
            matrix = equator_from_ecliptic(sign * angle)
            for centre in [0.0] if sun is None else [0.0, -sun]:
                vectors = (pair.ours - centre).reshape(-1, 2, 3)
                turned = (vectors @ matrix.T).reshape(-1, 6) + centre
                yield Finding(cause, text.format(turn), replace(pair, ours=turned))
    if sun is None:
        return
    for sign, held, label in (1, "helio", "bary"), (-1, "bary", "helio"):
        text = (
            f"The Sun and the barycentre were confused: the coordinate is {held}"
            f"centric but taken as {label}centric, or the reference the other way."
        )
        yield Finding("origin", text, replace(pair, ours=pair.ours + sign * sun))
    if pair.size < 1000 / AU_KM:
        helio, bary, _ = erfa.ufunc.epv00(MJD_ZERO_JD, pair.mjd)
        error = np.hstack([bary[k] - helio[k] for k in "pv"]) - sun
        text = (
            "The origin was moved with the Sun of astropy's built-in ephemeris; "
            "transform within solar_system_ephemeris.set(astropy_eclm.DE440)."
        )
        for mended in pair.ours + error, pair.ours - error:
            yield Finding("builtin_sun", text, replace(pair, ours=mended))


def _known_offsets(pair: Pair, near_d: float) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the offsets, in days, that confusions of time bring about."""
    seconds: dict[str, float | np.ndarray] = {
        "half a day, as between JD and MJD or noon and midnight": DAY_S / 2,
        "one day": DAY_S,
        "TAI confused with TT or TDB": 32.184,
    }
    leap_s = 37.0  # since 2017
    if (mjd := pair.mjd) is not None:
        leap_s = erfa.ufunc.dat(*erfa.jd2cal(MJD_ZERO_JD, mjd))[0]
        earth = body_state("earth", mjd) - body_state("sun", mjd)
        light_d = norm((pair.reference - earth)[:, :3]) / LIGHT_SPEED_AU_D
        seconds["the light time to the Earth, which only one allows for"] = (
            light_d * DAY_S
        )
        if abs(near_d) * DAY_S < 0.002:
            seconds["TT confused with TDB"] = erfa.dtdb(MJD_ZERO_JD, mjd, 0, 0, 0, 0)
    seconds["UTC confused with TT or TDB"] = leap_s + 32.184
    seconds["UTC confused with TAI"] = leap_s
    for label, size in seconds.items():
        days = np.broadcast_to(size / DAY_S, len(pair.ours))
        for signed in days, -days:
            if abs(signed.mean() - near_d) < 0.3 * abs(near_d):
                yield label, signed


def _of_epoch(pair: Pair) -> Finding | None:
    """Slide one state along its orbit to meet the other."""

    def slid(days: np.ndarray | float) -> Pair:
        if _moves(pair.reference):
            return replace(pair, reference=_advanced(pair.reference, days))
        return replace(pair, ours=_advanced(pair.ours, -days))

    offset_d, mended = 0.0, pair
    for _ in range(10):  # Gauss-Newton
        rate = (mended.reference if _moves(pair.reference) else mended.ours)[:, 3:]
        step = dot(mended.miss[:, :3], rate).sum() / dot(rate, rate).sum()
        if not abs(step) > 1e-7 * abs(offset_d):
            break
        offset_d += step
        mended = slid(offset_d)
    if not mended.size < _KNOWN * pair.size:
        return None
    # A wrong speed also gives a miss along the track, but keeps the velocities apart.
    if _rms(mended.miss[:, 3:]) > 1.5 * _rms((mended.miss - pair.miss)[:, 3:]):
        return None

    # A clean fit fixes the offset well, and a usual one must then be nearly as good.
    clean = mended.size < _FITTED * pair.size
    limit = 2 * mended.size + 0.002 * pair.size if clean else _KNOWN * pair.size
    known = [(slid(days), days, why) for why, days in _known_offsets(pair, offset_d)]
    best = min(known, key=lambda entry: entry[0].size, default=None)
    if best and best[0].size < limit:
        mended, days, why = best
    elif clean:
        days = np.full(len(pair.ours), offset_d)
        why = "no usual offset, and a wrong mean anomaly would look the same"
    else:
        return None
    size = abs(days.mean())
    amount = f"{size:.5g} d" if size > 0.1 else f"{size * DAY_S:.5g} s"
    side = "later" if days.mean() > 0 else "earlier"
    text = (
        f"The epoch is wrong: the coordinate is where the reference is {amount} "
        f"{side}. That is {why}."
    )
    return Finding("epoch", text, mended, days)


def _radian_d(states: np.ndarray) -> np.ndarray:
    """Return the time in which a circular orbit at this distance turns a radian."""
    return norm(states[:, :3]) ** 1.5 / GAUSS_K


def _meeting(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """Return the days until each two orbits are nearest, and their miss then."""
    days, miss, reach = np.zeros(len(pair.ours)), pair.miss, _radian_d(pair.reference)
    for _ in range(8):
        step = dot(miss[:, :3], miss[:, 3:]) / dot(miss[:, 3:], miss[:, 3:])
        days = np.clip(days - step, -reach, reach)
        miss = _advanced(pair.ours, days) - _advanced(pair.reference, days)
    return days, miss


def _drift_by_velocities(pair: Pair) -> tuple[float, np.ndarray] | None:
    """Return the days from the first row to when the orbits meet, and the miss then."""
    days, miss = _meeting(pair)
    distance, left = norm(pair.miss[:, :3]), norm(miss[:, :3])
    if np.all(left < _FITTED * distance):
        return days[0], miss
    if pair.mjd is None:
        return None
    # One orbit at many times: the row nearest to the start must foretell the others.
    k = np.argmin(distance)
    elapsed, rows = pair.mjd - pair.mjd[k], np.full(len(days), k)
    span_d = min(abs(elapsed - days[k]).max(), _radian_d(pair.reference)[k])
    if not left[k] < _FITTED * norm(miss[k, 3:]) * span_d:
        return None
    grown = _advanced(pair.ours[rows], elapsed)
    grown -= _advanced(pair.reference[rows], elapsed)
    if _rms((pair.miss - grown)[:, :3]) < 2 * _KNOWN * pair.size:
        return days[k] - elapsed[0], miss[rows]
    return None


def _drift_by_positions(pair: Pair) -> tuple[float, np.ndarray] | None:
    """As `_drift_by_velocities`, from a straight line through the misses."""
    if pair.mjd is None or np.ptp(pair.mjd) == 0:
        return None
    elapsed, miss = pair.mjd - pair.mjd.mean(), pair.miss[:, :3]
    rate = elapsed @ miss / (elapsed @ elapsed)
    start = -dot(miss.mean(axis=0), rate) / dot(rate, rate)
    left = miss - np.outer(elapsed - start, rate)
    near = abs(start) < _radian_d(pair.reference).min()
    if near and _rms(left) < 3 * _FITTED * pair.size:
        return start - elapsed[0], np.hstack([left, np.broadcast_to(rate, left.shape)])
    return None


def _of_velocity(pair: Pair) -> Finding | None:
    """Look for a time at which the positions agree and the velocities do not."""
    found = (_drift_by_velocities if _moves(pair.miss) else _drift_by_positions)(pair)
    if found is None:
        return None
    days, miss = found
    when = (
        f"{days:+.2f} d from the first row"
        if pair.mjd is None
        else f"at MJD {pair.mjd[0] + days:.2f}"
    )
    text = (
        f"The miss grows with time from a wrong velocity: {when} the positions agree "
        f"and the velocities differ by {norm(miss[0, 3:]) * AU_KM / 86.4:.3g} m/s."
    )
    return Finding("velocity", text, replace(pair, ours=pair.reference + miss))


def diagnose(pair: Pair, tolerance_au: float, *undone: str) -> list[Finding]:
    """Return the mistakes that explain most of the miss, the largest first."""
    if norm(pair.miss[:, :3]).max() <= tolerance_au:
        return []
    chains = [
        [found, *diagnose(found.mended, tolerance_au, found.cause, *undone)]
        for found in _of_frame(pair)
        if found.cause not in undone and found.mended.size < _KNOWN * pair.size
    ]
    if chains:
        return min(chains, key=lambda chain: chain[-1].mended.size)
    with np.errstate(all="ignore"):  # an unknown velocity is NaN, and fails each test
        last = _of_epoch(pair) or _of_velocity(pair)
    return [last] if last else []
