import logging
import threading

import pytest

from lbdp_bayes import _errors


def test_only_a_slow_call_says_what_it_is_doing_and_only_the_outermost(monkeypatch, caplog):
    said = threading.Event()
    monkeypatch.setattr(caplog.handler, "filters", [lambda _: said.set() or True])
    inner = _errors.announces_wait("adding")(lambda wait: said.wait(wait))
    outer = _errors.announces_wait("fitting")(inner)
    with caplog.at_level(logging.INFO, "lbdp_bayes"):
        assert not outer(0)
        with pytest.raises(TypeError):
            outer()
        monkeypatch.setattr(_errors, "_LONGEST_SILENCE", 0.01)
        assert outer(30)
        for timer in (x for x in threading.enumerate() if isinstance(x, threading.Timer)):
            timer.join()
    assert caplog.messages == ["Still fitting."]
