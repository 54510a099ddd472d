"""Programs against PyTensor's own evaluation, on arrays that take several tiles."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.graph.traversal import applys_between
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum

import lbdp_bayes as lb
from lbdp_bayes.engine.backend import shapes_of_coordinates, size_of_point
from lbdp_bayes.engine.guides import guide
from lbdp_bayes.engine.quick.backend import Interpreted
from lbdp_bayes.engine.quick.machine import SPACES, TILE
from lbdp_bayes.engine.quick.translation import ELEMENTWISE, MOVING, DeclinedError, translate
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.results.preparing import prepare

PYTHON = pytensor.compile.mode.Mode("py", None)


# Each takes two matrices of one shape.
ACCEPTED = {
    "arithmetic": lambda a, b: [
        a + b,
        a - b,
        a * b,
        a / b,
        -a,
        pt.add(a, 2, b),
        a * b[:1, :1].sum(),
    ],
    "powers": lambda a, b: [pt.sqr(a), pt.sqrt(a), a**b, a**2, abs(a) ** 0.5, abs(a) ** -0.5],
    "exponentials": lambda a, b: [pt.exp(a), pt.expm1(a), pt.softplus(a), pt.sigmoid(a)],
    "logarithms": lambda a, b: [pt.log(a), pt.log1p(a), pt.log1mexp(a)],
    "signs": lambda a, b: [abs(a), pt.sign(a), pt.maximum(a, b), pt.minimum(a, b)],
    "order": lambda a, b: [a < b, a <= b, a > b, a >= b, a > 0, pt.eq(a, b), pt.neq(a, b)],
    "logic": lambda a, b: [pt.isinf(a), (a > 0) & (b > 0), (a > 0) | (b > 0), (a > 0).T],
    "choices": lambda a, b: [pt.switch(a, a, b), pt.switch(a > b, 1.5, b), pt.second(a, b.sum())],
    "casts": lambda a, b: [(a > b).astype("float64"), pt.identity(a), (a > b) * b],
    "sums": lambda a, b: [a.sum(), a.sum(axis=0), a.sum(axis=1), a - b.sum(axis=0)],
    "shapes": lambda a, b: [a.T, a.ravel(), a[None], pt.specify_shape(a, (None, a.shape[1]))],
    "joins": lambda a, b: [
        pt.concatenate([a, b], axis=1),
        pt.concatenate([a.ravel(), [7]]),
        pt.stack([a.sum(), 7, b.sum()]),
        pt.alloc(a.sum(axis=0), 2, a.shape[1]),
        *pt.split(pt.concatenate([a, b]), [a.shape[0], b.shape[0]], n_splits=2),
    ],
    "parts": lambda a, b: [a[1:3], a[::-1, :-1], a[pt.arange(a.shape[0]).repeat(2)]],
    "updates": lambda a, b: [
        a[1:3].set(7),
        a[1:3].set(b[1:3]),
        a[::2].inc(b.sum()),
        a[pt.arange(a.shape[0])[::-2]].set(7),
        a[pt.arange(a.shape[0]) // 2].inc(b),
    ],
}
DECLINED = {
    "all": lambda a: pt.all(a > 0),
    "cast to integers": lambda a: a.astype("int64"),
    "cast to single precision": lambda a: a.astype("float32"),
    "cast to booleans": lambda a: a.astype("bool"),
    "sum of booleans": lambda a: (a > 0) + (a > 1),
    "dot": lambda a: pt.dot(a, a),
    "clip": lambda a: pt.clip(a, 0, 1),
    "mask that varies": lambda a: a[a > 0],
    "check that varies": lambda a: pytensor.raise_op.Assert()(a, a[0] > 0),
    "duplicates ignored": lambda a: pt.inc_subtensor(a[[0, 0]], 1.0, ignore_duplicates=True),
}
AWKWARD = [np.nan, np.inf, -np.inf, 0.0, 1.0, -1.0, 0.3, -2.5, 2.0, 800.0, -800.0]


@pytest.fixture(scope="module", params=ACCEPTED)
def graph(request):
    a, b = pt.dmatrices("a", "b")
    outputs = ACCEPTED[request.param](a, b)
    return a, b, outputs, pytensor.function([a, b], outputs, mode=PYTHON, on_unused_input="ignore")


@settings(max_examples=25)
@given(st.sampled_from([(1, 1), (1, 4), (4, 1), (0, 3), (5, 7)]), st.integers(0, 2**32))
def test_every_accepted_operation_agrees_with_pytensor(graph, shape, seed):
    a, b, outputs, reference = graph
    values = np.random.default_rng(seed).choice(AWKWARD, (2, *shape))
    (program,) = translate({a: shape, b: shape}, [pt.zeros(()), *outputs])
    with np.errstate(all="ignore"):
        expected = np.concatenate(reference(*values), axis=None).astype(float)
    np.testing.assert_allclose(program(values.ravel())[1], expected, rtol=1e-12, atol=1e-15)


def test_that_covers_every_operation_that_is_accepted():
    a, b = pt.dmatrices("a", "b")
    outputs = [x for make in ACCEPTED.values() for x in make(a, b)]
    ops = [node.op for node in applys_between([a, b], outputs)]
    used = {*map(type, ops), *(type(op.scalar_op) for op in ops if isinstance(op, Elemwise))}
    assert {*ELEMENTWISE, *MOVING, Sum} - used == set()


@pytest.mark.parametrize("name", DECLINED)
def test_the_rest_is_declined(name):
    a = pt.dvector()
    with pytest.raises(DeclinedError):
        translate({a: (3,)}, [pt.zeros(()), DECLINED[name](a)])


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
    problem = prepare(cohort, selection="none").problem
    guided = guide(plain_model(problem), problem)
    return guided, Interpreted(guided)


def test_kernels_give_the_same_a_tile_at_a_time(large):
    guided, compiled = large
    shapes, (logp,) = shapes_of_coordinates(guided), guided.potentials
    rng = np.random.default_rng(1)
    parts = [rng.normal(0, 0.3, shape) for shape in shapes.values()]
    function = pytensor.function(list(shapes), [logp, *pt.grad(logp, list(shapes))], mode=PYTHON)
    point, expected = np.hstack(parts), np.hstack(function(*parts))
    np.testing.assert_allclose(np.hstack(compiled.density(point)), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("taken", [0, SPACES])
def test_threads_do_not_share_a_work_space(large, taken):
    guided, compiled = large
    points = np.random.default_rng(1).normal(0, 0.1, (200, size_of_point(guided)))
    expected, is_taken = [compiled.density(x)[0] for x in points], compiled.density.held[-1]
    is_taken[:taken] = 1
    with ThreadPoolExecutor(4) as pool:
        assert [logp for logp, _ in pool.map(compiled.density, points)] == expected
    assert is_taken.sum() == taken
    is_taken[:] = 0
