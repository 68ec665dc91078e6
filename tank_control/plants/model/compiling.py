"""A program's body as machine code. This is only a cache: where it cannot be made, numpy gives the same results."""

import ctypes
import logging
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from tank_control.arrays import Array
from tank_control.plants.model.programs import OPERATIONS, Program

_log = logging.getLogger(__name__)

_FLAGS = (
    *("-O1", "-shared", "-fPIC", "-pipe"),
    *("-march=native", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"),  # several members an instruction
    "-ffp-contract=off",  # a fused multiply and add would round once, where CasADi rounds twice
)
_LONGEST_BODY = 5000  # instructions; the compiler's time grows faster than their number
_TIME_LIMIT = 60.0  # s


def compile_program(program: Program, memory: Array) -> Callable[[], None] | None:
    """What runs the body on `memory`, of shape (rows, members). The caller keeps `memory` alive."""
    compiler = shutil.which("cc")
    if compiler is None or len(program.body) > _LONGEST_BODY:
        return None
    function = _load(compiler, _source(program, members=memory.shape[1]))
    return function and partial(function, ctypes.c_void_p(memory.ctypes.data))


@lru_cache(maxsize=64)
def _load(compiler: str, source: str) -> Any:
    try:
        with tempfile.TemporaryDirectory(prefix="tank_control-") as folder:
            library = Path(folder) / "program.so"
            command = [compiler, *_FLAGS, "-x", "c", "-", "-o", str(library)]
            subprocess.run(command, input=source.encode(), capture_output=True, check=True, timeout=_TIME_LIMIT)
            function = ctypes.CDLL(str(library)).run
    except (OSError, subprocess.SubprocessError) as error:
        _log.debug("The model is not compiled: %s", error)
        return None
    function.restype = None
    return function


def _source(program: Program, members: int) -> str:
    """One loop over the members. Only results are stored: all other values stay in local variables."""
    names: dict[int, str] = {}

    def place_of(row: int) -> str:
        return f"memory[{row * members} + member]"

    lines = []
    for at, (operation, sources, target) in enumerate(program.body):
        for row in sorted(set(sources) - names.keys()):  # loaded outside any branch, so that the loop can be vectorised
            lines.append(f"double row{row} = {place_of(row)};")
            names[row] = f"row{row}"
        expression = OPERATIONS[operation].c.format(*(names[row] for row in sources))
        if program.results.start <= target < program.results.stop:
            lines.append(f"{place_of(target)} = {expression};")
        else:
            names[target] = f"value{at}"
            lines.append(f"double {names[target]} = {expression};")
    return "\n".join(
        [
            "void run(double *memory) {",
            "#pragma omp simd",
            f"for (long member = 0; member < {members}; member++) {{",
            *lines,
            "}}",
        ]
    )
