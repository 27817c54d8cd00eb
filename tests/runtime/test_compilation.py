"""Compiling in parallel processes and ahead of time, and the cache of compiled code."""

import importlib
import os
import pkgutil
import platform
import shutil

import pytest
from helpers import ROOT, python

import fastvem as fv
from fastvem.cli import _compile
from fastvem.cli._main import main
from fastvem.runtime._jit import _KernelCache
from fastvem.runtime.compilation import _cache, _parallel
from fastvem.runtime.compilation._signatures import RECORD, Signature, recorded

# It has no main guard. Its last line is the result, and whether it compiled here and in other processes.
SCRIPT = """
print("started")
import numpy as np
from numba.core import event
from fastvem.io._words import words_of
from fastvem.runtime.compilation import _parallel
with event.install_recorder("numba:compile") as here:
    count = len(words_of(b"7 8 9\\n", False, 1).starts)
print(count, bool(here.buffer), bool(_parallel._compilations and _parallel._compilations[0]._finished))
"""
HERE, IN_OTHERS, CACHED = (f"started\n3 {flags}\n" for flags in ("True False", "False True", "False False"))
WORDS = [each for each in recorded() if each.module == "fastvem.io._words"]


@pytest.fixture
def run(tmp_path):
    def run(before="", **environment):
        (tmp_path / "script.py").write_text(before + SCRIPT)
        defaults = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTVEM_QUIET": "", "FASTVEM_THREADS": "1"}
        return python(tmp_path / "script.py", **defaults | environment)

    return run


@pytest.fixture
def compile_words(tmp_path):
    """fastvem compile, for the kernels of SCRIPT alone."""

    def run(*options):
        script = "import sys; from fastvem.cli import _compile, _main; every = _compile.recorded()\n"
        script += "_compile.recorded = lambda: [each for each in every if each.module == 'fastvem.io._words']\n"
        return python("-c", script + "sys.exit(_main.main())", "compile", *options, NUMBA_CACHE_DIR=str(tmp_path))

    return run


@pytest.mark.slow
def test_a_cache_fault_costs_one_compilation(tmp_path, run):
    old, recent, other = (tmp_path / "fastvem" / name for name in ("0123456789abcdef", "fedcba9876543210", "notes"))
    for folder in (old, recent, other):
        folder.mkdir(parents=True)
    for folder in (old, other):
        os.utime(folder, (1e9, 1e9))
    if os.name == "posix":
        assert run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))").stdout == HERE
        assert not [each for each in (tmp_path / "fastvem").rglob("*") if each.is_file()]
    first = run()
    assert first.stdout == HERE and "compiling" in first.stderr
    assert [each.exists() for each in (old, recent, other)] == [False, True, True]
    assert run().stdout == CACHED
    (code,) = tmp_path.rglob("*.code")
    code.write_bytes(code.read_bytes()[:3000] + bytes(64) + code.read_bytes()[3064:])
    assert [run().stdout, run().stdout] == [HERE, CACHED]


@pytest.mark.slow
def test_other_processes_compile_without_running_the_script(run):
    first = run(FASTVEM_THREADS="2")
    assert first.stdout == IN_OTHERS and "compiling" in first.stderr
    assert run(FASTVEM_THREADS="2").stdout == CACHED


@pytest.mark.slow
def test_other_processes_compile_where_no_cache_can_be_written(tmp_path, run):
    beneath_a_file = str(tmp_path / "script.py" / "cache")
    nowhere = {"NUMBA_CACHE_DIR": beneath_a_file, "XDG_CACHE_HOME": beneath_a_file}
    assert run(FASTVEM_THREADS="2", **nowhere).stdout == IN_OTHERS
    assert python("-m", "fastvem", "compile", **nowhere).stderr.startswith("fastvem: error: no cache folder")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "environment"),
    [
        ("", {"PMI_SIZE": "4"}),
        ("import sys; sys.executable = '/opt/host-program'", {}),
        ("import sys; sys.executable = '/no/such/python'", {}),
    ],
    ids=["under MPI", "embedded", "cannot start"],
)
def test_without_other_processes_the_program_compiles_by_itself(run, before, environment):
    assert run(before, FASTVEM_THREADS="2", **environment).stdout == HERE


@pytest.mark.slow
def test_the_command_fills_the_cache(run, compile_words):
    assert f"; {len(WORDS)} of them are new" in compile_words().stdout
    assert "; 0 of them are new" in compile_words().stdout
    assert run().stdout == CACHED


@pytest.mark.slow
@pytest.mark.skipif(len(_cache.native_target().usable()) < 2, reason=f"{platform.machine()} is not x86-64-v3")
def test_bundled_code_serves_only_its_own_python_numba_and_processor(tmp_path, run, compile_words):
    assert "x86-64-v3" in compile_words("--portable").stdout
    (tmp_path / "fastvem").rename(tmp_path / "bundled")
    bundle = "import pathlib, sys, numba; from fastvem.runtime.compilation import _cache\n"
    bundle += f"_cache.BUNDLED = pathlib.Path({str(tmp_path / 'bundled')!r})\n"
    assert run(bundle).stdout == CACHED
    for change, environment in [
        ("sys.implementation.cache_tag = 'cpython-399'", {}),
        ("numba.__version__ = '0.99.0'", {}),
        ("", {"NUMBA_CPU_NAME": "x86-64-v2", "NUMBA_CPU_FEATURES": "+sse4.2"}),
    ]:
        assert run(bundle + change, **environment).stdout == HERE
        shutil.rmtree(tmp_path / "fastvem")


def test_the_command_refuses_portable_code_for_another_architecture(monkeypatch, capsys):
    monkeypatch.setattr(_compile, "native_target", lambda: _cache.TargetMachine("aarch64-linux", "generic", "+neon"))
    assert main(["compile", "--portable"]) == 2
    assert "aarch64" in capsys.readouterr().err


def test_the_record_has_every_kernel_and_no_other():
    modules = [each.name for each in pkgutil.walk_packages(fv.__path__, "fastvem.") if "__main__" not in each.name]
    members = [each for name in modules for each in vars(importlib.import_module(name)).values()]
    kernels = [each.py_func for each in members if isinstance(getattr(each, "_cache", None), _KernelCache)]
    assert {(each.__module__, each.__name__) for each in kernels} == {each[:2] for each in recorded()}


def test_recorded_signatures_give_their_types_again():
    for each in recorded():
        function = getattr(importlib.import_module(each.module), each.name).py_func
        assert Signature.of(function, each.argument_types()) == each


@pytest.mark.slow
def test_the_record_is_up_to_date():
    script = "import sys; from record_signatures import record; sys.stdout.write(record())"
    rows = python("-c", script, cwd=ROOT / "tools", timeout=900).stdout.splitlines()
    assert rows == RECORD.read_text("utf-8").splitlines(), "run python tools/record_signatures.py"


def test_the_kernels_in_use_foretell_those_to_come():
    only_multigrid = [each for each, jobs in recorded().items() if "multigrid 1" in jobs and "link" not in jobs]
    *begun, last = only_multigrid
    assert _parallel.probabilities([])[last] < 0.5 < _parallel.probabilities(begun)[last]
