"""The chance of an impact, against brute force, a closed form and SciPy."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import astropy_eclm as eclm
from astropy_eclm.dynamics import Particles, get_model, integrate
from astropy_eclm.hazard import impact_probability, probability, screen
from astropy_eclm.orbits import stack_orbits, unpack
from tests.hazard.impactors import (
    AROUND_ENTRY,
    DECEMBER_2032,
    ENTRY_MJD,
    YR4,
    blurred,
    fireball,
)
from tests.states import AU_KM, tdb


def brute_force(orbit, size, seed, mjd):
    clones = unpack(eclm.sample_orbits(orbit, size, seed=seed))
    return integrate(Particles.from_orbits(clones, get_model()), [mjd]).impact_body


@pytest.fixture(scope="module")
def wide():
    return blurred(fireball(0, 20, 100, 20, 90, 0), 3, sigma_km=40000)


def test_2024_yr4(shared):
    orbit = eclm.read_orbits(shared / YR4)
    (risk,) = impact_probability(orbit, *DECEMBER_2032)
    # An independent run had 575 hits in 60,000; the two differ by 5% at 1 sigma.
    assert risk["probability"] == pytest.approx(575 / 60000, rel=0.15)
    assert risk["probability_high"] < 1.1 * risk["probability"]
    assert risk["probability_low"] > 0.9 * risk["probability"]
    assert risk["time"].iso[:10] == "2032-12-22"
    assert risk["integrated"] < 15000


def test_the_screen_loses_no_hit_on_the_earth_or_the_moon(shared, monkeypatch):
    monkeypatch.setattr(screen, "_SMALLEST_CLOUD", 100)  # so that it sets more aside
    orbit = eclm.read_orbits(shared / YR4)
    bodies = brute_force(orbit, 4000, 2, 63598.0)
    (risk,) = impact_probability(orbit, *DECEMBER_2032, "moon", clones=4000, seed=2)
    assert risk["hits"] == (bodies == "moon").sum() > 0
    assert risk["elsewhere"] == (bodies == "earth").sum() > 0
    assert risk["integrated"] < 2000


def test_a_round_cloud_aimed_at_the_centre(wide):
    (risk,) = impact_probability(wide, *AROUND_ENTRY, clones=6000, confidence=0.999)
    # Rayleigh's distribution, within the radius that gravity enlarges.
    focusing = 1 + 11.186**2 / (20**2 - 11.1**2)
    expected = 1 - np.exp(-focusing * 6371**2 / (2 * 40000**2))
    assert risk["probability_low"] < expected < risk["probability_high"]
    assert risk["hits"] == (brute_force(wide, 6000, 0, ENTRY_MJD + 1) == "earth").sum()


def test_the_same_however_it_is_split(wide, monkeypatch):
    def hits(orbits, *window, **options):
        table = impact_probability(orbits, *window, clones=1500, seed=7, **options)
        return table["hits"][-1], table["time"].unmasked[-1].iso

    whole = hits(wide, *AROUND_ENTRY, threads=1)
    assert hits(wide, tdb(ENTRY_MJD - 2.5), "+20d") == whole
    other = blurred(fireball(0, 0, 1e5, 20, 0, 0), 3, sigma_km=1)
    assert hits(stack_orbits([other, wide]), *AROUND_ENTRY) == whole
    monkeypatch.setattr(screen, "_BATCH", 700)
    with ThreadPoolExecutor(2) as pool:
        assert hits(wide, *AROUND_ENTRY, executor=pool) == whole


def test_encounters_add_up(wide, monkeypatch):
    monkeypatch.setattr(probability, "ENCOUNTER_GAP_D", 0.005)
    (whole,) = impact_probability(wide, *AROUND_ENTRY, clones=1000)
    parts = impact_probability(wide, *AROUND_ENTRY, clones=1000, by_encounter=True)
    assert len(parts) == whole["encounters"] > 1
    assert parts["hits"].sum() == whole["hits"]
    assert parts["time"][parts["hits"].argmax()] == whole["time"]


def test_no_hit_gives_an_upper_bound(tmp_path):
    sierks = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    table = impact_probability(sierks, "2026-01-01", "+1yr", clones=1e3, seed=None)
    table.write(tmp_path / "risk.ecsv")
    (risk,) = back = eclm.read_table(tmp_path / "risk.ecsv")
    assert (risk["probability"], risk["integrated"]) == (0, 0)
    assert (1 - risk["probability_high"]) ** 1000 == pytest.approx(0.05)
    assert back["time"].mask.all()
    assert isinstance(back.meta["seed"], int)
    assert len(impact_probability(sierks[:0], "2026-01-01", "+1yr")) == 0


def test_clones_that_end_before_the_window_are_named():
    certain = blurred(fireball(0, 20, 100, 20, 90, 0), 1, sigma_km=1)
    with pytest.warns(eclm.EclmWarning, match="100% of the clones"):
        (risk,) = impact_probability(certain, AROUND_ENTRY[1], "+1d", clones=50)
    assert (risk["hits"], risk["elsewhere"]) == (0, 50)


def test_the_interval_is_scipys():
    hits = np.array([1, 575, 59999])
    wanted = [stats.binomtest(k, 60000).proportion_ci(0.9) for k in hits.tolist()]
    found = np.transpose(probability.binomial_interval(hits, 60000, 0.9))
    assert found == pytest.approx(np.array(wanted), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clones": 0}, "clones must be"),
        ({"clones": 2.5}, "clones must be"),
        ({"seed": -1}, "seed must be"),
        ({"confidence": 95}, "confidence must be"),
        ({"body": "vulcan"}, "unknown body"),
        ({"body": "moon", "preset": "fast"}, "not in this force model"),
    ],
)
def test_bad_arguments(wide, options, message):
    with pytest.raises(eclm.InputError, match=message):
        impact_probability(wide, *AROUND_ENTRY, **options)


def test_clones_have_no_chance_of_their_own(wide):
    with pytest.raises(eclm.InputError, match="the orbit itself, not its clones"):
        impact_probability(eclm.sample_orbits(wide, 2), *AROUND_ENTRY)


def test_the_screen_keeps_the_hits_of_a_cloud_that_is_not_linear():
    # The clones' displacement is a Legendre cubic in their draw, so a linear fit sees
    # almost none of it. The middle of the cloud passes 8 million km from the Earth.
    draws = np.linspace(-1, 1, 2000)[:, None]
    cubic = (5 * draws**3 - 3 * draws) / 2
    impactor = unpack(blurred(fireball(0, 20, 100, 20, 90, 0), 1, sigma_km=1))
    particles = Particles.from_orbits(impactor, get_model())[np.zeros(2000, int)]
    states = particles.states.copy()
    states[:, 2:3] += (cubic - cubic[1965]) * 1e7 / AU_KM
    particles = particles.moved(states, particles.epoch_mjd)
    span = ENTRY_MJD - 1, ENTRY_MJD + 1
    hits = np.flatnonzero(integrate(particles, span[1:]).impact_body == "earth")
    examine = functools.partial(screen._examine, span=span, height_km=0.0)
    kept = screen._screen_batch(particles, draws, examine, progress=False, threads=1)
    assert hits.tolist() == [1965]
    assert 1965 in kept
