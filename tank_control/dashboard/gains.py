"""The gains that a controller reports, as matrices on the page."""

import json

import numpy as np
from nicegui import ui


def gain_tables(gains: str) -> dict[str, str]:
    """The `gains` of a controller's diagnostics, each as rows of aligned numbers."""
    try:
        matrices = {name: np.atleast_2d(np.array(value, float)) for name, value in dict(json.loads(gains)).items()}
    except (ValueError, TypeError):
        return {}
    tables = {}
    for name, matrix in matrices.items():
        rounding_error = 1e-12 * np.abs(matrix).max(initial=0)
        cleaned = np.where(np.abs(matrix) <= rounding_error, 0.0, matrix)
        cells = [[f"{number:.4g}" for number in row.ravel()] for row in cleaned]
        width = max((len(cell) for row in cells for cell in row), default=0)
        tables[name] = "\n".join("  ".join(cell.rjust(width) for cell in row) for row in cells)
    return tables


class GainTables(ui.element):
    """Empty for a controller that reports none."""

    def __init__(self) -> None:
        super().__init__("div")
        self.classes("gains").props("data-name=gains")
        self._gains = ""

    def show(self, gains: str) -> None:
        """Show the `gains` of a controller's diagnostics."""
        if gains == self._gains:
            return
        self._gains = gains
        self.clear()
        with self:
            if tables := gain_tables(gains):
                ui.label("Gains in use, in SI units").classes("gains-title")
            for name, table in tables.items():
                with ui.element("div").classes("gain"):
                    ui.label(f"{name} =")
                    ui.label(table).classes("matrix")
