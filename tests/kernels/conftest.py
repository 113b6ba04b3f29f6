import pytest

from batchlti._engine import core


@pytest.fixture(params=core.available_isas(), autouse=True)
def isa(request, monkeypatch):
    """Every kernel test runs on each instruction set that this machine has."""
    monkeypatch.setattr(core, "module", core.load(request.param))
