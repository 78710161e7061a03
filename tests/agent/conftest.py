import types

import pytest


@pytest.fixture
def clock(monkeypatch):
    """The scorer's clock for idleness, moved by hand."""
    fake = types.SimpleNamespace(now=0.0)
    fake.monotonic = fake.time = lambda: fake.now
    fake.advance = lambda seconds: setattr(fake, "now", fake.now + seconds)
    monkeypatch.setattr("vrqoe.agent.sessions.registry.time", fake)
    return fake
