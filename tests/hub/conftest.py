import pytest


@pytest.fixture(autouse=True)
def own_working_folder(tmp_path_factory, monkeypatch):
    """The commands keep their record in the working folder, which no two tests may share."""
    monkeypatch.chdir(tmp_path_factory.mktemp("working"))
