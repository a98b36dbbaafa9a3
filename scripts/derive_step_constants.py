"""Derive the constants of the integrator's error estimate, beside those in use.

python scripts/derive_step_constants.py [--size N]

Two follow from Legendre's polynomials. The others come from trials: the pull of the
real perturbers along seeded two-body orbits of the main belt is averaged over a step
by the kernel's 8 nodes and by 48, and the difference is the error to be foreseen.
No recorded position enters, so nothing here can be fitted to a check of accuracy.
"""

import argparse

import numpy as np
from numpy.polynomial import legendre

import astropy_eclm as eclm
from astropy_eclm.dynamics.kernel import collocation
from astropy_eclm.dynamics.kernel.collocation import NODES, SPECTRUM, WEIGHTS
from astropy_eclm.dynamics.perturbers import asteroid_table
from astropy_eclm.elements import convert
from astropy_eclm.planets import BODIES, GM, body_state

STEP_D = 40.0
INNER = "venus", "earth", "moon"
FINE_ROOTS, FINE_WEIGHTS = legendre.leggauss(48)
FRACTIONS = np.concatenate([NODES, (FINE_ROOTS + 1) / 2])
ERROR_WEIGHTS = np.concatenate([WEIGHTS, -FINE_WEIGHTS / 2])


def peak(integrals: int) -> float:
    """Return the peak over a unit step of an integral of the first term left out."""
    series = legendre.legint(np.eye(len(NODES) + 1)[-1], integrals, lbnd=-1, scl=0.5)
    return np.abs(legendre.legval(np.linspace(-1, 1, 4001), series)).max()


def trial_steps(size: int, h: float) -> tuple[np.ndarray, np.ndarray]:
    """Return dates (40, K) of steps, and the places (size, 40, K, 3) of orbits."""
    rng = np.random.default_rng(1)
    limits = (2.1, 3.3), (0, 0.3), (0, 25), (0, 360), (0, 360), (0, 360)
    elements = np.column_stack([rng.uniform(*pair, size) for pair in limits])
    states = eclm.ecliptic_to_icrf(convert(elements, "KEP", "CAR"))
    mjd = rng.uniform(58000, 64000, (40, 1)) + h * FRACTIONS
    places = eclm.propagate_states(states, 61000, mjd.ravel(), "two_body")[..., :3]
    return mjd, places.reshape(size, *mjd.shape, 3)


def pull(gm: float, source: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return a point mass's pull."""
    d = source[..., :3] - places
    return gm * d / np.linalg.norm(d, axis=-1, keepdims=True) ** 3


def length(weights: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Return the length of a weighted sum over the first nodes of each step."""
    return np.linalg.norm(weights @ pulls[..., : len(weights), :], axis=-1)


def flyby(size: int) -> tuple[float, float]:
    """Return the error over its estimate, for the planets and for the asteroids.

    This is the worst among the tenth of the steps with the largest estimate;
    the other steps are far from any limit.
    """
    mjd, places = trial_steps(size, STEP_D)
    table = asteroid_table()
    sources = table.states(mjd.ravel()).swapaxes(0, 1).reshape(-1, *mjd.shape, 6)
    asteroids = sum(map(pull, table.gm, sources, [places] * len(sources)))
    planets = sum(pull(GM[k], body_state(k, mjd), places) for k in BODIES[2:])
    ratios = []
    for pulls, power in (planets, 3), (asteroids, 0):
        last, before = length(SPECTRUM[-1], pulls), length(SPECTRUM[-2], pulls)
        estimate = last * np.minimum(last / before, 1) ** power
        large = estimate > np.percentile(estimate, 90)
        ratio = length(ERROR_WEIGHTS, pulls)[large] / estimate[large]
        ratios.append(float(ratio.max()))
    return ratios[0], ratios[1]


def mercury(size: int, h: float) -> float:
    """Return r^4 times the error that the Sun and Mercury leave in 99% of steps."""
    mjd, places = trial_steps(size, h)
    gm = GM["mercury"]
    arm = body_state("mercury", mjd) - body_state("sun", mjd)
    # From their common centre, less the pull of their joint mass at that centre.
    pulls = pull(gm, arm, places) + pull(GM["sun"], -gm / GM["sun"] * arm, places)
    pulls -= pull(gm + GM["sun"], np.zeros(3), places)
    nearness = np.linalg.norm(places[..., : len(NODES), :], axis=-1) ** -4 @ WEIGHTS
    return float(np.percentile(length(ERROR_WEIGHTS, pulls) / nearness, 99))


def inner_planets(size: int, h: float) -> float:
    """Return the same with r^8, for Venus, the Earth and the Moon."""
    mjd, places = trial_steps(size, h)
    pulls = sum(pull(GM[k], body_state(k, mjd), places) for k in INNER)
    nearness = np.linalg.norm(places[..., : len(NODES), :], axis=-1) ** -8 @ WEIGHTS
    return float(np.percentile(length(ERROR_WEIGHTS, pulls) / nearness, 99))


def derived(size: int) -> dict[str, tuple[float, float]]:
    """Return for each quantity the derived value, and the one in use."""
    planets, asteroids = flyby(size)
    rows = {
        "VELOCITY_PEAK": (peak(1), collocation.VELOCITY_PEAK),
        "POSITION_PEAK": (peak(2), collocation.POSITION_PEAK),
        "FLYBY, planets": (planets, collocation.FLYBY),
        "FLYBY, asteroids": (asteroids, collocation.FLYBY),
    }
    for h in STEP_D * np.array([0.6, 0.75, 1, 1.5, 2, 4, 8]):
        share = min(1, (h / collocation.MERCURY_D) ** 12)
        used = collocation.MERCURY_AU5_D2 * share
        rows[f"Mercury, {h:.0f} d"] = mercury(size, h), used
    for h in STEP_D * np.array([1, 1.5, 2, 3]):
        s = h / collocation.INNER_D
        used = collocation.INNER_AU9_D2 * (s**6 + s**10)
        rows[f"Inner, {h:.0f} d"] = inner_planets(size, h), used
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=500, help="the number of orbits")
    print(f"{'':18}{'derived':>10}{'in use':>10}")
    for name, (value, used) in derived(parser.parse_args().size).items():
        print(f"{name:18}{value:10.2g}{used:10.2g}")
