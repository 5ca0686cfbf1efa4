import shutil

import pytest

from tests.docs.pages import ROOT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the example data where a checkout has it."""
    shutil.copytree(ROOT / "docs/example", tmp_path / "docs/example")
    monkeypatch.chdir(tmp_path)
    return tmp_path
