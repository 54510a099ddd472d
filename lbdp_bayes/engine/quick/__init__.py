"""An interpreter of guided models, which only saves the wait for the stock compiler.

Nothing else depends on this folder: `interpret` is its one entrance, and may always decline.
"""

from importlib.metadata import version

import pymc as pm

from lbdp_bayes.engine.backend import Backend

# It uses private parts of both. A change in how nutpie calls a model would crash Python.
_TESTED = {"nutpie": "0.16.", "pytensor": "3.4."}


def interpret(guided: pm.Model) -> Backend | None:
    """A back end that is ready at once, or None for an operation or a library that is untested."""
    if not all(version(name).startswith(tested) for name, tested in _TESTED.items()):
        return None
    from lbdp_bayes.engine.quick.backend import Interpreted
    from lbdp_bayes.engine.quick.translation import DeclinedError

    try:
        return Interpreted(guided)
    except DeclinedError:
        return None
