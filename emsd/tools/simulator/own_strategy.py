"""Loading the user's own strategy: a Python function that proposes the target voltage."""

import runpy
import traceback
from pathlib import Path
from typing import Any

from emsd.common.errors import UserError
from emsd.controller import Strategy, checked_target_v

FUNCTION_NAME = "target_v"


def _failure(path: Path, error: BaseException) -> UserError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    place = f"{path}, line {lines[-1]}" if lines else path
    return UserError(f"{place}: {type(error).__name__}: {error}")


def load_strategy(path: Path) -> Strategy:
    """Runs the file. Whatever goes wrong in it, then or later, is an error with its line."""
    try:
        function = runpy.run_path(str(path)).get(FUNCTION_NAME)
    except (Exception, SystemExit) as error:
        raise _failure(path, error) from None
    if not callable(function):
        raise UserError(f"{path} has no strategy. Define a function {FUNCTION_NAME}(outputs).")

    def strategy(outputs: dict[str, Any]) -> float | None:
        try:
            proposed = function(outputs)
            return None if proposed is None else checked_target_v(proposed)
        except (Exception, SystemExit) as error:
            raise _failure(path, error) from None

    return strategy
