"""Whatever takes ``threads`` also takes an ``executor``, and gives it the work."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import astropy_eclm as eclm


class CountingExecutor(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *args, **kwargs):
        self.tasks += 1
        return super().submit(*args, **kwargs)


def test_every_function_with_threads_has_an_executor():
    functions = filter(inspect.isfunction, (getattr(eclm, k) for k in eclm.__all__))
    taken = {f.__name__: inspect.signature(f).parameters for f in functions}
    threaded = {name for name in taken if "threads" in taken[name]}
    assert {"propagate_states", "write_spk"} <= threaded
    assert [name for name in threaded if "executor" not in taken[name]] == []


def test_propagate_states_uses_its_executor():
    job = [1.08, 2.87, 1.14, -0.0089, 0.0024, 0.0015], 61000.0, 61007.0
    with CountingExecutor(1) as executor:
        states = eclm.propagate_states(*job, executor=executor)
    assert executor.tasks
    np.testing.assert_array_equal(states, eclm.propagate_states(*job))


def test_write_spk_uses_its_executor(tmp_path):
    orbits = eclm.read_orbits(eclm.EXAMPLE_EQ1)
    with CountingExecutor(1) as executor:
        eclm.write_spk(
            orbits, tmp_path / "a.bsp", "2025-11-01", "+9d", executor=executor
        )
    assert executor.tasks
