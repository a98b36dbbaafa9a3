"""What stands above the records in Horizons' output."""

import math
import re
from typing import Any

import numpy as np

from ...constants import AU_KM, DAY_S, GM_SUN_OEF
from ...elements import convert
from ...orbits.designations import Identity, parse_name
from ...planets import BODIES, GM, SEGMENTS, body_state
from ...rotation import icrf_to_ecliptic
from ...tables import cells
from ...tables.faults import Faults, LineError
from ...utils.patterns import regex
from .bodies import model_terms, solar_gm

_SETTING = regex(r"\s*([A-Z][A-Za-z -]{3,20}?)\s*:([^{]*)(?:\{source: *(.*)\})?")
_PAIR = regex(r"(?<![\w-])([A-Za-z][\w-]{0,7}) ?= *([^\s=;,)]+)(?![^\s;,)])")
_TITLE = regex(r"\s*JPL/HORIZONS\s+(.{1,100}?)\s+\d{4}-[A-Z][a-z]{2}-\d\d")
_CODE = regex(r"\((-?\d{1,9})\)$")
VECTORS = "X", "Y", "Z", "VX", "VY", "VZ"
_ELEMENTS = {"q": "QR", "e": "EC", "i": "IN", "node": "OM", "peri": "W"}
_PHYSICAL = {"H": "H", "G": "G", "M1": "M1", "K1": "k1", "albedo": "ALBEDO"}
# Mercury and Venus have no moons, and Mars is within 0.2 m of its barycentre.
_CENTRES = {SEGMENTS[body][-1]: body for body in BODIES}
_CENTRES |= {199: "mercury", 299: "venus", 499: "mars"}
_UNITS = {"AU-D": (1.0, 1.0), "KM-S": (AU_KM, DAY_S), "KM-D": (AU_KM, 1.0)}
_BARYCENTRE, _EARTH_AND_MOON, _PLUTO, _SUN = 0, 3, 9, 10
# The planets' moons have ids of up to five digits.
_FIRST_SMALL_BODY = 100_000


class Header:
    """The settings, and the values after an "=", each with its line.

    Methods raise `LineError` for what is absent or cannot be used.
    """

    def __init__(self, lines: list[tuple[int, str]]) -> None:
        self.lines, self.first = lines, lines[0][0] if lines else 1
        self.settings: dict[str, tuple[int, str, str]] = {}
        self.values: dict[str, tuple[int, str]] = {}
        self.terms: dict[str, tuple[int, str]] = {}
        in_model = False
        for number, line in lines:
            if "non-gravitational force model" in line:
                in_model = True
                continue
            # The model's lines are indented, and prose may follow them.
            in_model &= line.startswith(" ") and ("=" in line or ":" in line[-90:])
            in_model &= not re.search("comments|physical|EPOCH", line)
            if match := _SETTING.match(line):
                entry = number, match[2].strip(), match[3] or ""
                self.settings.setdefault(" ".join(match[1].split()), entry)
            # A title such as "Comet physical (RAD= km)" gives units, not values.
            for key, value in () if "physical" in line else _PAIR.findall(line):
                found = self.terms if in_model else self.values
                found.setdefault(key, (number, value))
            if match := _TITLE.match(line):
                self.settings["title"] = number, match[1], ""

    def setting(self, *labels: str) -> tuple[int, str]:
        """Return the line and the text of the first of these that is there."""
        for label in labels:
            if label in self.settings:
                return self.settings[label][:2]
        raise LineError(f"the header has no line {labels[0]!r}", self.first)

    def _number(self, key: str, read: Any = cells.number) -> float:
        line, text = self.terms.get(key) or self.values.get(key, (0, ""))
        return cells.named_value(text, key, read, line)

    def body(self) -> tuple[Identity, int]:
        """Return the target's names, and its SPK id if that is given, or else 0."""
        line, name = self.setting("Target body name", "title")
        name = name[:100]
        code = int(match[1]) if (match := _CODE.search(name)) else 0
        if code == _PLUTO:
            return Identity("134340", "", "Pluto"), 0
        if match and 0 <= code < _FIRST_SMALL_BODY and "EPOCH" not in self.values:
            cause = f"the target {name} is not a small body but the Sun, a planet, a "
            raise LineError(f"{cause}moon or a barycentre", line)
        if match and not 0 <= code < _FIRST_SMALL_BODY:
            return parse_name(name[: match.start()]), code
        return parse_name(name), 0

    def properties(self, name: str, faults: Faults) -> dict[str, float]:
        """Return the magnitudes, the size and the non-gravitational terms."""
        if "EPOCH" not in self.values:
            return {}
        found = {ours: self._number(key) for ours, key in _PHYSICAL.items()}
        found["diameter"] = 2 * self._number("RAD")
        terms = {key: self._number(key) for key in self.terms}
        line = min((line for line, _ in self.terms.values()), default=None)
        found |= model_terms(terms, name, line, faults)
        return {key: value for key, value in found.items() if not math.isnan(value)}

    def uncertainty(self) -> str:
        """Return the orbit's condition code, which is the MPC's U."""
        return self.values.get("OCC", (0, ""))[1][:2]

    def solution(self) -> tuple[int, float, dict[str, float], float]:
        """Return the line, epoch and elements of JPL's solution, and their GM."""
        if "EPOCH" not in self.values:
            cause = "it has no vectors or elements, nor an orbit in its header"
            raise LineError(cause, self.first)
        for number, line in self.lines:
            if "B1950" in line and "osc" in line:
                raise LineError("the elements are of B1950, not J2000", number)
        elements = {ours: self._number(key) for ours, key in _ELEMENTS.items()}
        elements["perihelion_time"] = self._number("TP", cells.mjd_of_jd)
        mjd = self._number("EPOCH", cells.mjd_of_jd)
        gm = solar_gm(self.settings.get("Center body name", (0, "", ""))[2])
        # Horizons integrates from the state that it prints below the elements. Their
        # time of perihelion is rounded by half a metre, which a flyby magnifies.
        state = icrf_to_ecliptic(np.array([self._number(key) for key in VECTORS]))
        exact = convert(state, "CAR", "COM", mjd)
        if np.allclose(exact, list(elements.values()), rtol=0, atol=1e-5):
            elements, gm = dict(zip(elements, exact, strict=True)), GM_SUN_OEF
        return self.values["EPOCH"][0], mjd, elements, gm

    def check_geometric(self) -> None:
        """Raise unless the records are states at their own instant."""
        line, kind = self.setting("Output type")
        if not kind.upper().startswith("GEOMETRIC"):
            cause = f"the records are {kind!r:.60}; an orbit needs geometric states"
            raise LineError(cause, line)

    def units(self) -> tuple[float, float]:
        """Return the au and the day in the units of the records."""
        line, units = self.setting("Output units")
        if units[:4].upper() not in _UNITS:
            raise LineError(f"the units {units!r:.30} are not known", line)
        return _UNITS[units[:4].upper()]

    def gm_ratio(self) -> float:
        """Return the GM of the elements, over the one that ours use."""
        line, text = self.setting("Keplerian GM", "System GM")
        value, _, unit = text.partition(" ")
        factor = {"au": 1.0, "km": DAY_S**2 / AU_KM**3}.get(unit.strip()[:2].lower())
        if factor is None or not cells.number(value) > 0:
            raise LineError(f"{text!r:.50} is not a GM in au or km", line)
        return cells.number(value) * factor / GM_SUN_OEF

    def is_equatorial(self) -> bool:
        """Tell whether the plane is the ICRF's equator, or the ecliptic of J2000."""
        line, plane = self.setting("Coordinate systm", "Reference frame")
        if "Coordinate systm" in self.settings:
            known = {"Ecliptic and Mean Equinox of Ref": False, "Earth Mean Eq": True}
            found = [x for start, x in known.items() if plane.startswith(start)]
            if found and "J2000" not in (frame := self.setting("Reference frame"))[1]:
                found, (line, plane) = [], frame
        else:
            found = [plane == "ICRF"] * (plane in ("ICRF", "Ecliptic of J2000.0"))
        if not found:
            cause = f"the frame {plane!r:.60} is not the ICRF or the ecliptic of J2000"
            raise LineError(cause, line)
        return found[0]

    def centre(self, faults: Faults) -> dict[str, float]:
        """Return the centre less the Sun, as weights of the major bodies."""
        line, name = self.setting("Center body name")
        place, site = self.settings.get("Center-site name", (0, "BODY CENTER"))[:2]
        if site.upper() not in ("BODY CENTER", "GEOCENTRIC", "BODYCENTRIC"):
            cause = f"the origin is the site {site!r:.50}, not the centre of a body"
            raise LineError(cause, place)
        code = int(match[1]) if (match := _CODE.search(name)) else None
        if code == _SUN:
            return {}
        if code == _BARYCENTRE:
            if not re.search("44[01]", source := self.settings["Center body name"][2]):
                faults.note(
                    line,
                    f"the barycentre is that of {source[:20] or 'an unnamed ephemeris'}"
                    ", and DE440's is taken for it, which may be over 100 km away",
                )
            return {"sun": -1.0}
        if code == _EARTH_AND_MOON:
            share = GM["moon"] / (GM["earth"] + GM["moon"])
            return {"sun": -1.0, "earth": 1 - share, "moon": share}
        if code not in _CENTRES:
            raise LineError(f"the centre {name:.50} is not a body of DE440", line)
        return {"sun": -1.0, _CENTRES[code]: 1.0}


def centre_states(weights: dict[str, float], mjd: np.ndarray) -> np.ndarray:
    """Return the heliocentric ICRF states of a `Header.centre`."""
    states = np.zeros((len(mjd), 6))
    for body, weight in weights.items():
        states += weight * body_state(body, mjd)
    return states
