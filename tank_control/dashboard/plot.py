"""One plot on the page, under a legend that wraps and works by keyboard, which that of ECharts does not."""

from nicegui import ui

from tank_control.dashboard.charts import Options


class Plot:
    """Each name in the legend is a button that hides its line."""

    def __init__(self, name: str) -> None:
        with ui.element("div") as self._box:
            self._legend = ui.element("div").classes("legend")
            self._chart = ui.echart({}).classes(f"chart {name}")
        self._names: list[str] = []
        self._hidden: set[str] = set()
        self._options: Options | None = None

    def show(self, options: Options | None) -> None:
        """Draw one of `charts`, or nothing."""
        self._options = options
        self._box.set_visibility(options is not None)
        if options is None:
            return
        if (names := [line["name"] for line in options["series"]]) != self._names:
            self._names = names
            self._legend.clear()
            with self._legend:
                for line in options["series"]:
                    self._add_key(line)
        shown = [line | {"data": []} if line["name"] in self._hidden else line for line in options["series"]]
        # Sent as a call: as a property, every point would be wrapped for change tracking on both sides.
        self._chart.run_chart_method("setOption", options | {"series": shown}, {"replaceMerge": ["series", "yAxis"]})

    def _add_key(self, line: Options) -> None:
        name = line["name"]
        style = line["lineStyle"]

        def mark() -> None:
            key.props(f"aria-pressed={'false' if name in self._hidden else 'true'}")

        def toggle() -> None:
            self._hidden ^= {name}
            mark()
            self.show(self._options)

        with ui.element("button").on("click", toggle, []) as key:
            stroke = f"{max(style['width'], 2)}px {style['type']} {line['color']}"
            ui.element("span").style(f"border-top: {stroke}; opacity: {style.get('opacity', 1)}")
            ui.label(name)
        mark()
