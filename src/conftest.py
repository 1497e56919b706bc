"""The docstrings' examples run as tests, beside the others."""

import pytest

from postforecasts import methods


@pytest.fixture(autouse=True)
def own_register(monkeypatch: pytest.MonkeyPatch) -> None:
    """A method that an example registers must not stay for later tests."""
    monkeypatch.setattr(methods, "_REGISTER", dict(methods._REGISTER))
