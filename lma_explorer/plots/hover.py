"""What a map says under the pointer: a value, with its 95% interval where it has one."""

import numpy as np
from bokeh.models import ColumnDataSource, CustomJSHover

from lma_engine.arrays import Floats
from lma_explorer.plots.backdrop import Backdrop

_DIGITS = """
const written = (value, digits) => Number(value.toPrecision(digits)).toLocaleString("en", {maximumSignificantDigits: 6})
const interval = (low, high) => Number.isFinite(low + high) ? ` (95%: ${written(low, 3)} to ${written(high, 3)})` : ""
const described = (value, low, high) =>
    Number.isFinite(value) ? (written(value, 4) + interval(low, high)).replaceAll("-", "−") : "no value"
"""
_OF_A_MARK = "return described(value, source.data.low[special_vars.index], source.data.high[special_vars.index])"
# Pictures of the interval's ends would treble what is sent at each redrawing, so the browser interpolates them.
_IN_A_TRIANGLE = """
const [{x, y}, {a, b, c}, ends] = [vertices.data, triangles.data, nodes.data]
for (let t = 0; ends.value.length && t < a.length; t++) {
    const [i, j, k] = [a[t], b[t], c[t]]
    const [dx, dy] = [special_vars.x - x[i], special_vars.y - y[i]]
    const area = (x[j] - x[i]) * (y[k] - y[i]) - (y[j] - y[i]) * (x[k] - x[i])
    const second = (dx * (y[k] - y[i]) - dy * (x[k] - x[i])) / area
    const third = (dy * (x[j] - x[i]) - dx * (y[j] - y[i])) / area
    if (!(second >= 0 && third >= 0 && second + third <= 1)) continue
    const at = values => (1 - second - third) * values[i] + second * values[j] + third * values[k]
    const found = [ends.value, ends.low, ends.high].map(at)
    return Number.isFinite(value) ? described(...(nodes.tags[0] ? found.map(Math.exp) : found)) : described(value)
}
return described(value)
"""


def mark_text(source: ColumnDataSource) -> CustomJSHover:
    """Return the formatter of a source that has the columns `value`, `low` and `high`."""
    return CustomJSHover(args={"source": source}, code=_DIGITS + _OF_A_MARK)


class SurfaceText:
    """The formatter of a mesh's pixels."""

    def __init__(self) -> None:
        self._sources = {
            name: ColumnDataSource({column: [] for column in columns})
            for name, columns in (("vertices", "xy"), ("triangles", "abc"), ("nodes", ("value", "low", "high")))
        }
        self.formatter = CustomJSHover(args=self._sources, code=_DIGITS + _IN_A_TRIANGLE)
        self._sent: Backdrop | None = None

    def show(self, backdrop: Backdrop, values: Floats, interval: Floats | None, is_geometric: bool) -> None:
        nodes = self._sources["nodes"]
        if interval is None:
            if len(nodes.data["value"]):
                nodes.data = {column: [] for column in nodes.data}
            return
        if backdrop is not self._sent and backdrop.mesh:
            self._sent = backdrop
            self._sources["vertices"].data = dict(zip("xy", backdrop.nodes.T.copy(), strict=True))
            corners = np.ascontiguousarray(backdrop.mesh.triangles.T, np.int32)
            self._sources["triangles"].data = dict(zip("abc", corners, strict=True))
        lines = np.vstack([values, interval])
        with np.errstate(divide="ignore"):
            lines = np.log(lines) if is_geometric else lines
        nodes.update(data=dict(zip(("value", "low", "high"), lines, strict=True)), tags=[is_geometric])
