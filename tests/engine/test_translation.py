"""Programs against PyTensor's own evaluation, on arrays that take several tiles."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import lbdp_bayes as lb
from lbdp_bayes.engine.compiling import compile_density
from lbdp_bayes.engine.machine import SPACES, TILE
from lbdp_bayes.engine.sampling import guided_coordinates
from lbdp_bayes.engine.translation import translate
from lbdp_bayes.model.choices import resolve

PYTHON = pytensor.compile.mode.Mode("py", None)


def random_graph(x, size, rng):
    """Each operation is one that passes must keep apart from, or in step with, the others."""
    operations = [
        lambda a, b: a * pt.sigmoid(b),
        lambda a, b: a - b * rng.random(size),
        lambda a, b: a + b.mean(),
        lambda a, b: a[rng.integers(size, size=size)] + b,
        lambda a, b: a[rng.integers(size, size=size)].inc(b / 2),
        lambda a, b: pt.concatenate([a[1:], b[:1]]),
        lambda a, b: pt.concatenate([a, b])[size:] + a,
        lambda a, b: pt.stack([a, b]).mean(axis=0),
        lambda a, b: pt.switch(a > b, a, -b),
    ]
    made = [x[:size], x[size:]]
    for number in rng.integers(len(operations), size=25):
        made.append(operations[number](*(made[k] for k in rng.integers(len(made), size=2))))
    return sum((pt.sigmoid(made[k]) ** 2).sum() for k in (-1, -2, -3)), made[-4]


@pytest.mark.parametrize("size", [3, TILE, TILE + 1, 2 * TILE + 77])
@pytest.mark.parametrize("seed", range(4))
def test_a_program_gives_what_its_graph_does(size, seed):
    rng, x = np.random.default_rng(seed), pt.dvector()
    total, other = random_graph(x, size, rng)
    outputs = [total, pt.grad(total, x), other]
    (program,) = translate({x: (2 * size,)}, outputs)
    for point in rng.normal(size=(2, 2 * size)):  # the second finds what the first left
        expected = np.hstack(pytensor.function([x], outputs, mode=PYTHON)(point))
        np.testing.assert_allclose(np.hstack(program(point)), expected, rtol=1e-9, atol=1e-11)


@pytest.fixture(scope="module")
def large():
    cohort = lb.simulate_cohort(TILE + 60, visits=3, seed=1).cohort
    coordinates = guided_coordinates(resolve(cohort, selection="none").problem)
    return coordinates, compile_density(coordinates)


def test_kernels_give_the_same_a_tile_at_a_time(large):
    coordinates, compiled = large
    point, free = np.random.default_rng(1).normal(compiled.start, compiled.jitter), coordinates.free
    logp, starts = coordinates.density()[0], [x for x, _ in free.values()]
    parts = np.split(point, np.cumsum([x.size for x in starts])[:-1])
    function = pytensor.function(list(free), [logp, *pt.grad(logp, list(free))], mode=PYTHON)
    expected = np.hstack(
        function(*(x.reshape(y.shape) for x, y in zip(parts, starts, strict=True)))
    )
    np.testing.assert_allclose(np.hstack(compiled.density(point)), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("taken", [0, SPACES])
def test_threads_do_not_share_a_work_space(large, taken):
    compiled = large[1]
    points = np.random.default_rng(1).normal(compiled.start, 0.1, (200, compiled.start.size))
    expected, is_taken = [compiled.density(x)[0] for x in points], compiled.density.held[-1]
    is_taken[:taken] = 1
    with ThreadPoolExecutor(4) as pool:
        assert [logp for logp, _ in pool.map(compiled.density, points)] == expected
    assert is_taken.sum() == taken
    is_taken[:] = 0
