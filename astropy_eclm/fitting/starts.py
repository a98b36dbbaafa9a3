"""What a fit takes from the orbits that it is given."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..dynamics.model import Model
from ..dynamics.particles import Particles
from ..errors import InputError
from ..io.oef.spec import COMET_LAW
from ..observers.photometry import DEFAULT_G
from ..orbits import FITTABLE, NONGRAV_COLUMNS, OrbitArrays
from ..orbits.columns import COMET_G, failed_fits, numbers
from ..orbits.covariance import parameter_names
from ..orbits.designations import parse_name
from .job import Job
from .prior import Prior, inverse_root
from .problem import Body


def checked_parameters(solve_for: Any, model: Model) -> tuple[str, ...]:
    """Return the names of parameters in their usual order."""
    if isinstance(solve_for, str) or not isinstance(solve_for, Iterable):
        solve_for = [] if solve_for is None else [solve_for]
    names = {
        word.upper() for k in solve_for for word in str(k).replace(",", " ").split()
    }
    if unknown := names - set(FITTABLE):
        raise InputError(
            f"cannot solve for {min(unknown)!r}; choose from {', '.join(FITTABLE)}"
        )
    if names and not model.nongravitational:
        raise InputError("solve_for needs a model with non-gravitational forces")
    return tuple(name for name in FITTABLE if name in names)


def _terms(
    name: str, given: np.ndarray | None, solve_for: tuple[str, ...]
) -> np.ndarray | None:
    """Return the non-gravitational terms to begin with."""
    default = np.array(list(NONGRAV_COLUMNS.values()))
    if given is not None and (given != default).any():
        return given
    if not solve_for:
        return None
    law = COMET_LAW if parse_name(name).is_comet and solve_for != ("AMRAT",) else {}
    return np.array(list((NONGRAV_COLUMNS | law).values()))


def _stated_priors(orbit: OrbitArrays, solve_for: tuple[str, ...]) -> list[Prior]:
    """Return the priors that columns such as ``A2_prior`` put on single parameters."""
    priors = []
    for k, name in enumerate(solve_for, 6):
        columns = [
            orbit.table.columns.get(f"{name}_prior{end}") for end in ("", "_sigma")
        ]
        if all(column is not None for column in columns):
            mean, sigma = (numbers(column, name) for column in columns)
            if np.isfinite(mean[0]) and sigma[0] > 0:
                priors.append(Prior([k], mean, 1 / sigma[None]))
    return priors


def _orbit_prior(orbit: OrbitArrays, body: Body, values: np.ndarray) -> Prior | None:
    """Return an orbit with its covariance as a prior, if it can be one."""
    matrices = orbit.covariance()
    if matrices is None or np.isnan(matrices[0, 0, 0]) or failed_fits(orbit.table)[0]:
        return None
    equinoctial = orbit.element_type[0] == "EQU"
    names = parameter_names(orbit.fitted[0])
    if not equinoctial:
        matrices, names = orbit.icrf_covariance()
    names = names if body.model.nongravitational else ()
    places = [*range(6), *(6 + body.solve_for.index(name) for name in names)]
    mean = values[places]
    if equinoctial:
        mean[:6] = orbit.elements()[0]
    weights = inverse_root(matrices[0, : len(places), : len(places)])
    return None if weights is None else Prior(places, mean, weights, equinoctial)


def _constraints(
    orbit: OrbitArrays, body: Body, start: np.ndarray, as_prior: bool
) -> tuple[Prior, ...]:
    priors = _stated_priors(orbit, body.solve_for)
    if not as_prior:
        return tuple(priors)
    if (whole := _orbit_prior(orbit, body, start)) is None:
        raise InputError(
            f"the orbit of {orbit.name[0]} cannot be a prior: that needs a positive "
            "definite covariance, from a fit that did not fail; pass it as start"
        )
    # The covariance already holds what was known of its own parameters.
    return whole, *(p for p in priors if p.places[0] not in whole.places)


def from_nothing(name: str, model: Model, solve_for: tuple[str, ...]) -> Body:
    """Return a body of which nothing is known but the name."""
    return Body(name, model, _terms(name, None, solve_for), solve_for)


def with_starts(
    jobs: list[Job], starts: OrbitArrays, radii_au: np.ndarray, as_prior: bool
) -> Iterator[Job]:
    """Yield some jobs again, each with its row of the starting orbits.

    All that can be is done for the rows at once, since no executor shares this work.
    """
    model, slopes = jobs[0].body.model, starts.values("G")
    particles = Particles.from_orbits(starts, model)
    for k, job in enumerate(jobs):
        if np.isnan(starts.states[k]).any():
            yield job
            continue
        solve_for = job.body.solve_for
        if as_prior and model.nongravitational:
            solve_for = checked_parameters([*solve_for, starts.fitted[k]], model)
        given = None if particles.nongrav is None else particles.nongrav[k]
        name = str(starts.name[k]) if particles.perturber[k] >= 0 else job.body.name
        body = Body(name, model, _terms(name, given, solve_for), solve_for, radii_au[k])
        start, constraints = body.values(particles.states[k]), job.constraints
        if as_prior or solve_for:
            constraints = _constraints(starts[k : k + 1], body, start, as_prior)
        yield dataclasses.replace(
            job,
            body=body,
            G=slopes[k] if slopes[k] < COMET_G else DEFAULT_G,
            start=start,
            start_mjd=particles.epoch_mjd[k],
            constraints=constraints,
            has_prior=as_prior,
        )
