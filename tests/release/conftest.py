"""The files that release 0.1.0 wrote, as the working folder."""

import tarfile
from pathlib import Path

import pytest


def unpack(folder):
    with tarfile.open(Path(__file__).with_name("0.1.0.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("release"))


@pytest.fixture
def stored(unpacked, monkeypatch):
    """A copy that tests share, and so only read."""
    monkeypatch.chdir(unpacked)
    return unpacked


@pytest.fixture
def own_copy(tmp_path, monkeypatch):
    """A copy to write to."""
    monkeypatch.chdir(unpack(tmp_path))
