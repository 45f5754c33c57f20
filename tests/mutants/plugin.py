"""A pytest plugin that imports the file named by EMSD_CORE_COPY as emsd._core."""

import os
import sys
from importlib.util import module_from_spec, spec_from_file_location

import pytest

import emsd

COPY = os.environ["EMSD_CORE_COPY"]

_spec = spec_from_file_location("emsd._core", COPY)
emsd._core = sys.modules["emsd._core"] = module_from_spec(_spec)
_spec.loader.exec_module(emsd._core)


def pytest_collection_finish() -> None:
    from tests.rigs.harness import Bench

    core = sys.modules["emsd._core"]
    if core.__file__ != COPY or type(Bench("monitor").core) is not core.Core:
        raise pytest.UsageError(f"the tests do not use the core in {COPY}.")
