"""The notebooks, run in a Jupyter kernel. Run this file to renew the results saved in them.

`python benchmarks/notebook_runs.py` renews all of them, and with names like `6_xva` only those.
"""

import ast
import base64
import io
import sys
import tempfile
from pathlib import Path
from typing import Any, Self

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from PIL import Image

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))

# No notebook may lean on the variables or the precision that an earlier one has left.
_FORGET = """%reset -f
__import__("jax").config.update("jax_enable_x64", False)"""
# A saved warning should not name the folders of whoever ran it.
_SHORT_WARNINGS = """import warnings
warnings.formatwarning = lambda message, kind, *_: f"{kind.__name__}: {message}\\n"
"""


class Kernel:
    """A kernel of this Python, which runs the code `setup` and then any notebooks in turn."""

    def __init__(self, setup: str = "") -> None:
        self._setup = setup
        specs = KernelSpecManager(kernel_dirs=[])  # Not one that the user has named python3.
        self._scratch = tempfile.TemporaryDirectory()
        private = {"transport": "ipc", "ip": f"{self._scratch.name}/kernel"}  # It opens no port.
        sockets = {} if sys.platform == "win32" else private
        self._client = NotebookClient(
            new_notebook(),
            km=AsyncKernelManager(kernel_spec_manager=specs, **sockets),
            record_timing=False,
            resources={"metadata": {"path": str(FOLDER)}},
        )

    def __enter__(self) -> Self:
        self._client.start_new_kernel()
        self._client.start_new_kernel_client()
        try:
            self._execute(new_code_cell(self._setup))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._client.kc.stop_channels()
        run_sync(self._client.km.shutdown_kernel)(now=True)
        self._scratch.cleanup()

    def _execute(self, cell: nbformat.NotebookNode) -> nbformat.NotebookNode:
        self._client.nb.cells = [cell]
        self._client.reset_execution_trackers()
        return self._client.execute_cell(cell, 0)

    def value(self, expression: str) -> Any:
        """That of an expression in the last notebook's variables, which must be a plain literal."""
        cell = self._execute(new_code_cell(f"print(repr(({expression})))"))
        return ast.literal_eval("".join(output.text for output in cell.outputs))

    def run(self, name: str, **changes: Any) -> nbformat.NotebookNode:
        """The notebook with this run's results. `changes` replace its `parameters`."""
        book = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
        nbformat.validate(book)
        self._execute(new_code_cell(_FORGET))
        for cell in book.cells:
            self._execute(cell)
            if "parameters" in cell.metadata.get("tags", ()):
                if unknown := changes.keys() - set(self.value("dir()")):
                    raise KeyError(f"{name} has no parameters {unknown}")
                self._execute(new_code_cell(f"globals().update({changes!r})"))
        return book


def _smaller(picture: str) -> str:
    image, file = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB"), io.BytesIO()
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def renew(name: str) -> None:
    with Kernel(_SHORT_WARNINGS) as kernel:
        book = kernel.run(name)
    for count, cell in enumerate((x for x in book.cells if x.cell_type == "code"), 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if "image/png" in output.get("data", ()):
                output.data["image/png"] = _smaller(output.data["image/png"])
    nbformat.write(book, FOLDER / f"{name}.ipynb")


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        renew(name)
