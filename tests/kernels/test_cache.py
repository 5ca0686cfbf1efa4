"""The kernel cache, on toy kernels: stale machine code never runs, and little is built twice."""

import importlib
import os
import shutil
import sys
from contextlib import ExitStack
from subprocess import PIPE
from threading import Timer

import numba
import numpy as np
import pytest

from flowbatch.kernels import ahead, cache, jit, listeners
from tests.engine.processes import PATIENCE, ROOT, python

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
own_cache = pytest.mark.skipif(not jit.USES_INTERNALS, reason="this Numba was not tried")

HEAD = "from flowbatch.kernels.jit import Ints, hot, inner, kernel\n"
TOY = {
    "__init__": "IN_PACKAGE = 1\n",
    "far/__init__": "",
    "far/constants": """
import enum, typing, numpy as np
RELATIVE = 2
BY_MODULE = 3
DOTTED = 4
LATE = 5
DEFAULT = 6
TABLE = np.array([0] * 2000 + [7], np.int8)
class Code(enum.IntEnum):
    ONE = 8
class Pair(typing.NamedTuple):
    left: int
    right: int
""",
    "callee": f"""{HEAD}
from .far.constants import DEFAULT, RELATIVE
@hot
def deep(extra=DEFAULT):
    return RELATIVE + extra + 9
@kernel
def near(number: int):
    return deep() + number
""",
    "main": f"""{HEAD}
import toy.far.constants
from toy import IN_PACKAGE, callee
from toy.far import constants
from .far.constants import TABLE, Code, Pair
def late():
    from .far.constants import LATE as value
    return value
LATE = late()
@kernel
def total(number: int):
    def nested():
        return LATE
    named = IN_PACKAGE + constants.BY_MODULE + toy.far.constants.DOTTED + Code.ONE.value
    return callee.near(number) + named + nested() + TABLE[-1] + Pair(10, 11).left
@kernel
def apart(number: int):
    return number + 12
@kernel
def left_of(pair):
    return pair.left
@kernel
def first(values: Ints, scale: float):
    return values[0] * scale
""",
}
TOTAL = sum(range(1, 11))
EDITS = {
    "a package's __init__": ("__init__", "= 1", "= 2"),
    "a relative import": ("far/constants", "= 2", "= 3"),
    "from package import module": ("far/constants", "= 3", "= 4"),
    "a dotted import": ("far/constants", "= 4", "= 5"),
    "an import in a function": ("far/constants", "= 5", "= 6"),
    "a default": ("far/constants", "= 6", "= 7"),
    "a long array": ("far/constants", "[7]", "[8]"),
    "an enum": ("far/constants", "= 8", "= 9"),
    "a callee's callee": ("callee", "+ 9", "+ 10"),
    "the order of fields": ("far/constants", "left: int\n    right", "right: int\n    left"),
}
"""Each adds one to `total`."""


class Toy:
    """A package of kernels that is imported afresh at each use, as by a new process."""

    def __init__(self, root):
        self.root = root
        for name, text in TOY.items():
            (root / f"toy/{name}.py").parent.mkdir(parents=True, exist_ok=True)
            (root / f"toy/{name}.py").write_text(text)

    def edit(self, name, old, new):
        file = self.root / f"toy/{name}.py"
        assert file.read_text().count(old) == 1
        file.write_text(file.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        for memo in (cache._folders, cache._package_digest, cache._without_cut_files):
            memo.cache_clear()
        importlib.invalidate_caches()

    def load(self):
        self.forget()
        return importlib.import_module("toy.main")

    def call(self, name="total", *arguments):
        """The kernel's value, and whether anything was compiled for it."""
        function, events = getattr(self.load(), name), []
        with listeners.on_compile(lambda: events.append("began"), lambda: events.append("ended")):
            value = function(*arguments or [0])
        assert events.count("began") == events.count("ended")
        return value, bool(events)

    def files(self):
        return [file for file in (self.root / "cache").rglob("*") if file.is_file()]

    def process(self, script, **environment):
        paths = os.pathsep.join([str(ROOT), str(self.root)])
        environment |= {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(self.root / "cache")}
        return python("-B", "-c", script, environment=environment, stdout=PIPE)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    toy = Toy(tmp_path)
    yield toy
    monkeypatch.undo()
    numba.config.reload_config()
    toy.forget()


@pytest.fixture(params=[pytest.param("internals", marks=own_cache), "public"])
def either_api(request, monkeypatch):
    monkeypatch.setattr(jit, "USES_INTERNALS", request.param == "internals")


def test_no_edit_is_missed(toy, either_api):
    assert [toy.call(), toy.call()] == [(TOTAL, True), (TOTAL, False)]
    for count, (kind, edit) in enumerate(reversed(EDITS.items()), 1):
        name, old, new = edit
        # From the last, so that no edit makes the text that the next one looks for twice.
        toy.edit(name, old, new)
        assert toy.call() == (TOTAL + count, True), kind


@own_cache
def test_an_edit_costs_only_the_kernels_that_it_reaches(toy):
    toy.call(), toy.call("apart")
    toy.edit("main", "@kernel\ndef apart", "# A comment.\n@kernel\ndef apart")
    toy.edit("callee", "+ 9", "+ 10")
    assert [toy.call("apart"), toy.call()] == [(12, False), (TOTAL + 1, True)]


@own_cache
def test_an_arguments_fields_are_in_the_key(toy):
    for expected in (1, 2):
        main = toy.load()
        assert main.left_of(main.Pair(1, 2)) == expected
        if expected == 1:
            toy.edit(*EDITS["the order of fields"])


@own_cache
def test_a_value_that_changes_within_a_process_spoils_no_entry(toy):
    main = toy.load()
    main.callee.near(0)
    main.callee.RELATIVE += 100
    assert main.total(0) == TOTAL  # The callee was compiled already.
    toy.edit("far/constants", "= 2", "= 102")
    assert toy.call()[0] == TOTAL + 100


@own_cache
def test_code_that_cannot_be_traced_is_keyed_on_its_whole_package(toy):
    overloaded = "def extra(): pass\n@numba.extending.overload(extra)\ndef _(): return lambda: 12\n"
    toy.edit("main", "@kernel\ndef apart", f"import numba\n{overloaded}@kernel\ndef apart")
    toy.edit("main", "number + 12", "number + extra()")
    assert [toy.call("apart"), toy.call("apart")] == [(12, True), (12, False)]
    toy.edit("main", "lambda: 12", "lambda: 13")
    assert toy.call("apart") == (13, True)


@own_cache
def test_a_copy_of_the_source_elsewhere_shares_the_entries(toy, tmp_path, monkeypatch):
    toy.call()
    shutil.move(tmp_path / "toy", tmp_path / "elsewhere/toy")
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    assert toy.call() == (TOTAL, False)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba.config, "BOUNDSCHECK", int(not numba.config.BOUNDSCHECK)),
        (numba.config, "OPT", type(numba.config.OPT)(1)),
        (numba.config, "SLP_VECTORIZE", 1),
        (numba.config, "CPU_NAME", "another"),
        (numba.config, "CPU_FEATURES", "+another"),
        (numba, "__version__", "0.0"),
        (cache.llvmlite, "__version__", "0.0"),
    ],
)
def test_other_settings_and_processors_keep_entries_apart_in_one_folder(
    toy, either_api, owner, name, value
):
    toy.call("apart")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, value)
        assert [toy.call("apart"), toy.call("apart")] == [(12, True), (12, False)]
    assert toy.call("apart") == (12, False)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[: len(content) // 2]])
def test_an_unreadable_entry_is_a_miss_and_is_replaced(toy, either_api, damage):
    toy.call("apart")
    for file in toy.files():
        file.write_bytes(damage(file.read_bytes()).rstrip(b"."))
        assert [toy.call("apart"), toy.call("apart")] == [(12, True), (12, False)]


@own_cache
def test_one_wrong_bit_is_a_miss(toy):
    toy.call("apart")
    (file,) = toy.files()
    content = bytearray(file.read_bytes())
    content[1000] ^= 1
    file.write_bytes(content)
    assert toy.call("apart") == (12, True)


@own_cache
def test_a_folder_that_cannot_be_written_to_is_still_read(toy, monkeypatch):
    toy.call("apart")

    def refuse(**_):
        raise PermissionError

    monkeypatch.setattr(cache.tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(cache, "_candidates", lambda: [toy.root / "cache/flowbatch"])
    assert [toy.call("apart"), toy.call(), toy.call()] == [(12, False), *[(TOTAL, True)] * 2]


@own_cache
def test_a_kernel_that_another_process_is_building_is_waited_for(toy, monkeypatch):
    toy.call("apart")
    entry, (file,) = toy.load().apart.entry((numba.int64,)), toy.files()
    content, built = entry.read(), []
    monkeypatch.setattr(cache.Entry, "write", lambda *_: built.append(True))
    file.rename(aside := toy.root / "aside")
    with ExitStack() as other:
        other.enter_context(entry.claim())
        Timer(0.3, lambda: (aside.rename(file), other.close())).start()
        assert toy.call("apart") == (12, True)
    assert not built and entry.read() == content
    file.unlink()
    monkeypatch.setattr(cache, "WAIT_SECONDS", 0.1)
    with entry.claim():  # It never ends.
        assert toy.call("apart") == (12, True)
    assert built


@own_cache
def test_writers_at_once_and_the_command_share_one_entry_and_leave_numba_as_it_was(toy):
    script = (
        "import os, numba; before = dict(os.environ), dict(vars(numba.config)); "
        "from flowbatch.kernels import cache; cache.WAIT_SECONDS = 0; "
        "from toy.main import total; "
        "print(total(0), before == (dict(os.environ), vars(numba.config)))"
    )
    as_command = "from flowbatch.cli.tuning import tune_process; tune_process(); " + script
    with toy.process(script) as library, toy.process(as_command) as command:
        for process in (library, command):
            assert process.communicate(timeout=PATIENCE)[0] == f"{TOTAL} True\n"
    assert len(toy.files()) == 2
    assert toy.call() == (TOTAL, False)


def test_an_untried_numba_gets_none_of_the_internals(toy):
    script = (
        "import sys, numba; numba.version_info = numba.version_info._replace(short=(99, 0)); "
        "folder = numba.config.CACHE_DIR; from toy.main import total; "
        "print(total(0), 'flowbatch.kernels.numba_internals' in sys.modules, "
        "numba.config.CACHE_DIR == folder)"
    )
    with toy.process(script) as process:
        assert process.communicate(timeout=PATIENCE)[0] == f"{TOTAL} False True\n"


@pytest.mark.parametrize("workers", [1, 2])
def test_nothing_compiles_after_compiling_ahead(toy, workers):
    main = toy.load()
    kernels = {main.total, main.first, main.callee.near}
    assert set(ahead.compile_kernels(list(kernels), workers)) == kernels
    assert bool(main.total.overloads) == (workers == 1)
    assert toy.call() == (TOTAL, False)
    assert toy.call("first", np.array([3]), 0.5) == (1.5, False)


def test_nothing_compiles_after_compiling_by_either_api(toy, either_api):
    assert list(ahead.compile_kernels([toy.load().total], 1))
    assert toy.call() == (TOTAL, False)


@own_cache
def test_arguments_that_fit_the_annotations_share_their_entry(toy, monkeypatch):
    monkeypatch.setattr("flowbatch.kernels.signatures.UNDECLARED_CALLS", undeclared := set())
    values = np.array([3])
    toy.call("first", values, 0.5)
    assert toy.call("first", values, np.int32(2)) == (6.0, False) and not undeclared
    values.flags.writeable = False
    assert toy.call("first", values, 0.5) == (1.5, True)
    assert undeclared == {
        "toy.main.first: values is readonly array(int64, 1d, C), not array(int64, 1d, C)"
    }


def test_a_library_call_starts_no_compiler_process(toy, monkeypatch):
    monkeypatch.delenv("FLOWBATCH_COMPILE_AHEAD", raising=False)
    monkeypatch.setattr(ahead, "Thread", None)
    ahead.compile_ahead(toy.load().total)
    assert not toy.files()


def test_the_users_own_functions_may_share_callees_with_a_kernel(toy):
    script = """
import numba, numpy as np
from flowbatch.kernels.jit import inner, kernel

@inner
def count(unused, values, depth):
    if depth <= 0:
        return 0
    return values[depth] + count(unused, values, depth - 1) + count(unused, values, depth - 2)

@kernel
def ours(values):
    return count(values, values, len(values) - 1)

@numba.njit
def theirs(values):
    return count(values, values, len(values) - 1)

print(ours(np.arange(4)), theirs(np.arange(4)))
"""
    with toy.process(script) as process:
        assert process.communicate(timeout=PATIENCE)[0] == "7 7\n"


@own_cache
def test_a_kernel_that_python_has_loaded_can_still_be_compiled_into_another(toy):
    toy.load().callee.near(0)
    main = toy.load()
    assert main.callee.near(0) == 17 and not main.callee.near.overloads
    assert [main.total(0), main.callee.near(1), main.callee.near(np.int8(2))] == [TOTAL, 18, 19]


@own_cache
def test_loaded_kernels_allocate_raise_and_print_without_numba_s_compiler(toy):
    made = "def made(size: int):\n    print(size)\n    return np.ones(size), Pair(1, size)\n"
    toy.edit("main", "@kernel\ndef apart", f"import numpy as np\n@kernel\n{made}@kernel\ndef apart")
    script = """
import gc, sys, toy.main
found = toy.main.made(2)
try:
    toy.main.made(-1)
except ValueError as error:
    print(found, error, 'numba.np.arrayobj' in sys.modules)
del toy.main.made
gc.collect()
del found
"""
    for is_compiled in (True, False):
        with toy.process(script) as process:
            said = "(array([1., 1.]), Pair(left=1, right=2)) negative dimensions not allowed"
            assert process.communicate(timeout=PATIENCE)[0] == f"2\n-1\n{said} {is_compiled}\n"
        assert process.returncode == 0


@own_cache
def test_python_cannot_call_a_callee(toy):
    main = toy.load()
    main.total(0)
    with pytest.raises(TypeError, match="only kernels can call deep"):
        main.callee.deep()


def test_kernels_can_be_sent_to_dask(toy):
    cloudpickle = pytest.importorskip("cloudpickle")
    script = {"__name__": "__main__", "near": toy.load().callee.near}
    own = "@inner\ndef half(n): return near(n) // 2\n@kernel\ndef own(n: int): return half(n)"
    exec(compile(HEAD + own, __file__, "exec"), script)
    assert cloudpickle.loads(cloudpickle.dumps(script["own"]))(1) == 9
