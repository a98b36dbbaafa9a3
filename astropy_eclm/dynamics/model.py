"""The force model and the integrator's settings, and their presets."""

import dataclasses
import functools
import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..constants import AU_KM, GM_SUN_OEF
from ..errors import EclmWarning, InputError
from ..planets import BODIES
from .layout import ALL, EARTH, FORCES, MAJOR, SUN
from .perturbers import load_ephemeris

_CHOICES = {
    "equations": ("auto", "heliocentric", "barycentric"),
    "method": ("gauss", "rkf78"),
}
_SWITCHES = ("asteroids", "relativity", "oblateness", "nongravitational")
# What a switch may be besides True and False.
_VARIANTS = {"relativity": ("sun", "all"), "oblateness": ("horizons",)}
_NEEDS = {
    ("equations", "barycentric"): "planets or asteroids to move the Sun",
    ("oblateness", "horizons"): "the Earth among the planets",
    ("relativity", "all"): "planets",
}

# Zonal harmonics from the constants of DE440, times powers of their reference radii:
# the Sun's J2, and the Earth's J2 to J4.
_SUN_J2 = 2.1961391516529825e-07 * (696000.0 / AU_KM) ** 2
_EARTH_ZONALS = tuple(
    j * (6378.1366 / AU_KM) ** degree
    for degree, j in enumerate((1.08262539e-03, -2.53241e-06, -1.619898e-06), 2)
)

# Horizons applies the Earth's J2 only within this distance. JPL does not publish the
# figure. It is inferred from Horizons' output, in which 2024 YR4 feels J2 at 0.0058 au
# and Itokawa does not at 0.0129 au.
_HORIZONS_J2_LIMIT_AU = 0.01


@dataclass(frozen=True)
class Model:
    """What acts on an orbit, and how it is integrated; see :ref:`presets`."""

    planets: tuple[str, ...] = BODIES[1:]
    asteroids: bool = True
    relativity: bool | str = True
    oblateness: bool | str = True
    nongravitational: bool = True
    equations: str = "heliocentric"
    method: str = "gauss"
    tolerance: float = 1e-12
    preset: str = "jpl"

    def __post_init__(self) -> None:
        planets: Any = self.planets
        if isinstance(planets, bool):
            planets = BODIES[1:] if planets else ()
        elif isinstance(planets, str) or not np.iterable(planets):
            planets = [planets]
        names = {str(name).lower() for name in planets}
        if unknown := names - set(BODIES[1:]):
            raise InputError(
                f"unknown planet {min(unknown)!r}; choose from {', '.join(BODIES[1:])}"
            )
        object.__setattr__(self, "planets", tuple(b for b in BODIES if b in names))
        for name in _SWITCHES:
            value = getattr(self, name)
            choices = (True, False, *_VARIANTS.get(name, ()))
            if not isinstance(value, bool | np.bool_ | str) or value not in choices:
                raise InputError(f"{name} must be one of {choices}, not {value!r}")
        for name, names_allowed in _CHOICES.items():
            if (value := getattr(self, name)) not in names_allowed:
                raise InputError(
                    f"{name} must be one of {names_allowed}, not {value!r}"
                )
        if not (isinstance(self.tolerance, Real) and 1e-16 <= self.tolerance <= 1e-5):
            raise InputError(
                f"tolerance must be from 1e-16 to 1e-5, not {self.tolerance!r}"
            )
        # Reset the settings that have no effect, so that they are not reported.
        if self.equations == "auto" or not (self.planets or self.asteroids):
            object.__setattr__(self, "equations", "heliocentric")
        if self.oblateness == "horizons" and "earth" not in self.planets:
            object.__setattr__(self, "oblateness", False)
        if self.relativity == "all" and not self.planets:
            object.__setattr__(self, "relativity", "sun")

    @property
    def relativity_sources(self) -> str:
        """The bodies whose relativistic terms act: "sun", "all" or "none"."""
        if isinstance(self.relativity, str):
            return self.relativity
        if not self.relativity:
            return "none"
        return "all" if self.equations == "barycentric" and self.planets else "sun"

    def describe(self) -> dict[str, Any]:
        """Return the model as metadata, with keys short enough for a FITS header."""
        forces = ["sun", *self.planets, *(k for k in _SWITCHES if getattr(self, k))]
        if self.oblateness == "horizons":
            forces[forces.index("oblateness")] = "oblateness as Horizons"
        return {
            "preset": self.preset,
            "model": "DE440: " + ", ".join(forces),
            "equation": self.equations,
            "method": self.method,
            "tol": float(self.tolerance),
            "relativ": self.relativity_sources,
        }


@functools.lru_cache(maxsize=32)
def forces_of(model: Model) -> np.ndarray:
    """Return a model as the kernel reads it: a read-only array of one `FORCES`."""
    all_gm = load_ephemeris().gm
    gm = all_gm.copy() if model.asteroids else np.zeros_like(all_gm)
    gm[:MAJOR] = all_gm[:MAJOR] * np.isin(BODIES, ("sun", *model.planets))
    if "earth" in model.planets and "moon" not in model.planets:
        gm[EARTH] += all_gm[BODIES.index("moon")]
    if not gm[1:].any():
        gm[SUN] = GM_SUN_OEF  # so that the elements of a two-body orbit stay constant
    forces = np.zeros(1, FORCES)
    forces["all_gm"], forces["model_gm"] = all_gm, gm
    forces["all_bodies"] = (gm == all_gm).all()
    forces["perturber"] = ALL
    forces["asteroids"] = model.asteroids
    forces["relativity"] = model.relativity_sources != "none"
    forces["planets_relativity"] = model.relativity_sources == "all"
    forces["barycentric_equations"] = model.equations == "barycentric"
    as_horizons = model.preset == "horizons"
    heliocentric_horizons = as_horizons and model.equations == "heliocentric"
    forces["drop_own_mass"] = heliocentric_horizons
    # About the Sun, Mercury's pull on it forces short steps on every orbit. About the
    # barycentre the Sun's acceleration is smoothed, which costs metres in ten years.
    forces["origin_at_sun"] = "mercury" not in model.planets or heliocentric_horizons
    forces["tolerance"] = model.tolerance
    forces["earth_figure_limit"] = np.inf
    if model.oblateness == "horizons":
        forces["earth_zonals"][:, 0] = _EARTH_ZONALS[0]
        if as_horizons:
            forces["earth_figure_limit"] = _HORIZONS_J2_LIMIT_AU
    elif model.oblateness:
        forces["sun_j2"], forces["earth_zonals"] = _SUN_J2, _EARTH_ZONALS
    forces.flags.writeable = False
    return forces


_POINT_MASSES: dict[str, Any] = dict.fromkeys(_SWITCHES[:3], False)
PRESETS = {
    model.preset: model
    for model in (
        Model(),
        Model(preset="horizons", oblateness="horizons"),
        Model(preset="balanced", tolerance=1e-11),
        Model(
            preset="fast",
            planets=("venus", "earth", "jupiter", "saturn"),
            tolerance=1e-9,
            **_POINT_MASSES,
        ),
        Model(preset="two_body", planets=(), nongravitational=False, **_POINT_MASSES),
    )
}


def get_model(preset: str = "jpl", **settings: Any) -> Model:
    """Return a preset's model, with some of its settings overridden."""
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"unknown preset {preset!r}; choose from {', '.join(PRESETS)}")
    known = ("planets", *_SWITCHES, *_CHOICES, "tolerance")
    if unknown := set(settings) - set(known):
        raise InputError(
            f"unknown setting {min(unknown)!r}; the settings are {', '.join(known)}"
        )
    if not settings:
        return PRESETS[preset]
    model = dataclasses.replace(PRESETS[preset], **settings)
    for (name, value), need in _NEEDS.items():
        if settings.get(name) == value != getattr(model, name):
            message = f"{name}={value!r} has no effect without {need}"
            warnings.warn(message, EclmWarning, stacklevel=3)
    return model
