import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from lbdp_bayes.distributions import reads

PYTHON = pytensor.compile.mode.Mode("py", None)
# Two clones, of four visits and of two.
STRUCTURE = np.array([0, 1, 2, 4], dtype=np.uint64), np.array([0, 2, 3, 4]), np.array([0.01])


def check_gradient(function, *point):
    pytensor.gradient.verify_grad(
        function,
        point,
        rng=np.random.default_rng(1),
        mode=PYTHON,
        rel_tol=1e-5,
        abs_tol=1e-6,
        eps=1e-8,
    )


def test_gradient_of_the_path():
    rng = np.random.default_rng(2)
    point = np.array([-1.0, 0.5]), *rng.normal(0, 0.7, (2, 4)), *rng.uniform(0.02, 0.3, (3, 4))
    check_gradient(lambda *x: reads.follow(*STRUCTURE, *x)[0], *point)


@pytest.mark.parametrize("logp", [reads.censored_logp, reads.MutantReads.logp])
def test_gradient_of_the_reads(logp):
    alt, depth = pt.constant([1, 7, 60]), pt.constant([100, 900, 200])
    point = (
        np.array([0.02, 0.004, 0.35]),
        np.array([0.01, 0.003, 0.02]),
        np.array(0.01),
        np.array(0.1),
    )
    check_gradient(lambda *x: logp(alt, depth, *x), *point)
