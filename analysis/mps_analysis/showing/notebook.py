"""How a result meets a notebook: as one line, a small table, tidy rows and a quick plot."""

from html import escape
from typing import TYPE_CHECKING, Any

from mps_analysis.showing.chart import Chart
from mps_analysis.showing.columns import Row
from mps_analysis.showing.labels import MOST_NAMED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 8


class Plotted:
    """A dataclass that takes this needs `repr=False`."""

    def records(self) -> list[Row]:
        """Tidy rows, with units in their keys. `pandas.DataFrame(result.records())` is their table."""
        raise NotImplementedError

    def _headline(self) -> str:
        raise NotImplementedError

    def _is_simulated(self) -> bool:
        return bool(getattr(self, "simulated", False))

    def _glance(self) -> list[Row]:
        return self.records()

    def __repr__(self) -> str:
        mark = " (simulated)" if self._is_simulated() else ""
        return f"<{type(self).__name__} {' '.join(self._headline().split())}{mark}>"

    def _repr_html_(self) -> str:
        """What is the same in every row of a long table is left out."""
        rows = self._glance()
        cells = {key: [_cell(row.get(key)) for row in rows] for row in rows for key in row}
        kept = {k: c for k, c in cells.items() if any(c) and (len(rows) <= 2 or len(set(c)) > 1)}
        lines = ["".join(f"<th>{escape(key)}</th>" for key in kept)]
        lines += ["".join(f"<td>{escape(c)}</td>" for c in row) for row in zip(*kept.values(), strict=True)]
        more = f"<p>{_MOST_ROWS} of {len(rows):,} rows.</p>" if len(rows) > _MOST_ROWS else ""
        table = "".join(f"<tr>{line}</tr>" for line in lines[: _MOST_ROWS + 1])
        return f"<p><b>{escape(repr(self)[1:-1])}</b></p><table>{table}</table>{more}"

    def plot(self, ax: "Axes | None" = None, **look: Any) -> "Axes":
        """Draw onto the Matplotlib axes `ax`, or onto a new figure. `look` goes to each line."""
        return self._draw(self._chart(), ax, look)

    def _chart(self) -> Chart:
        raise NotImplementedError

    def _draw(self, chart: Chart, ax: "Axes | None", look: dict[str, Any]) -> "Axes":
        from mps_analysis.showing.drawing import draw_chart

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        draw_chart(chart, ax, **look)
        if self._is_simulated():
            ax.set_title("Simulated data", loc="right", fontsize="small", style="italic")
        if 1 < len(ax.get_legend_handles_labels()[1]) <= MOST_NAMED:
            ax.legend(fontsize="small")
        return ax


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)
