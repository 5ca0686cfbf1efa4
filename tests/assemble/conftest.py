import pytest

import flowbatch as fb
from tests.assemble.cohort import simulate_cohort


@pytest.fixture(scope="session")
def reads(tmp_path_factory):
    return simulate_cohort(tmp_path_factory.mktemp("cohort"))


@pytest.fixture(scope="session")
def single(reads):
    return fb.assemble(reads.bams[0], reads.folder / "single", quiet=True)


@pytest.fixture(scope="session")
def apart(reads):
    return fb.assemble(reads.bams, reads.folder / "apart", guide=reads.guide, quiet=True)


@pytest.fixture(scope="session")
def pooled(reads):
    out = reads.folder / "pooled"
    return fb.assemble(reads.bams, out, guide=reads.guide, pool=True, quiet=True)


@pytest.fixture(params=["single", "apart", "pooled"])
def result(request):
    return request.getfixturevalue(request.param)
