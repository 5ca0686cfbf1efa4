"""The features that are computed, those that are declared, and those that a model expects."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from bench.real import HELD_OUT
from flowbatch.assembly.candidates import propose
from flowbatch.assembly.confidence import rating
from flowbatch.assembly.confidence.calibration import real_features
from flowbatch.assembly.confidence.model import declared_features, load_model
from flowbatch.errors import FlowbatchError
from flowbatch.kernels.assembly.frames import Sequences
from flowbatch.reads import fitted
from tests.assembly.definitions import SHORT, Gene


def screened():
    evidence = Gene.random(1).evidence(SHORT)
    nowhere = 0 * evidence.reads.length
    evidence = replace(
        evidence, sequences=Sequences(np.frombuffer(b"", np.uint8), nowhere, nowhere)
    )
    found = rating.screen(evidence, propose(evidence)[0])
    return evidence, found


def test_the_declared_features_are_those_computed():
    evidence, found = screened()
    features = rating.rating_features(evidence, found) | real_features(
        evidence, found, 0.0 * found.gene
    )
    assert sorted(features) == sorted(declared_features())


def test_a_model_that_expects_another_feature_is_refused(tmp_path):
    model = dict(load_model())
    model["long.rate.names"] = np.append(model["long.rate.names"][1:], "moon_phase")
    np.savez(tmp_path / "trees.npz", **model)
    with pytest.raises(FlowbatchError, match="lacks: moon_phase"):
        load_model(tmp_path / "trees.npz")


def test_every_file_of_weights_has_the_features_that_are_computed():
    evidence, found = screened()
    names = real_features(evidence, found, 0.0 * found.gene).keys()
    files = [fitted.FILE, *HELD_OUT.iterdir()]
    tables = [tomllib.loads(file.read_text()) for file in files]
    assert all(each["confidence"].keys() == names for each in tables)
    assert all(each["introns"].keys() == tables[0]["introns"].keys() for each in tables)
    for file in files[1:]:
        assert file.stem not in file.read_text().splitlines()[0]
        assert file.stem in files[0].read_text().splitlines()[0]
