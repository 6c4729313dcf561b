"""Lesson 2."""

from typing import Any

import numpy as np
import param

from lma_engine.arrays import Floats
from lma_engine.experiments.resolution import RANGE, Resolutions, Resolved, compare_resolutions
from lma_engine.experiments.square import SIDE
from lma_explorer.glossary import term
from lma_explorer.learn.controls import Seed, accepted, stepped
from lma_explorer.learn.lesson import Lesson, Settings
from lma_explorer.plots.backdrop import Places, backdrop_of
from lma_explorer.plots.layers import Painting, Picture
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.palettes import diverging, reddening
from lma_explorer.views.map_row import MapRow, Panel

_SPIKINESS = 3.0


class NoiseLesson(Lesson[tuple[Resolutions, Painting]]):
    label, title = "2. Noise to field", "From noise to field"
    words = (
        f"<p>A field on a {term('mesh')} is a sum of tents, one at each node. Each node also gets a kick of "
        f"{term('noise')}, and the tents’ heights are that noise, smoothed.</p>"
        "<p>Both meshes get the same noise. Step through the four views, and then lengthen the edges: the broad "
        f"pattern survives, and the peaks go first. Keep edges under a third of the {term('range')}, "
        f"here {RANGE:g}.</p>"
    )
    equation = r"\begin{aligned} &w(s) = \textstyle\sum_i w_i\,\phi_i(s) \\ &(\kappa^2 C + G)\,w = t \end{aligned}"
    show = param.Selector[str](
        objects={"A tent": "basis", "Noise": "noise", "Field": "field", "What is lost": "lost"}, label="View"
    )
    edge = stepped("Longest edge of your mesh", (5, 7, 10, 14, 20, 28, 40), 14)
    seed = Seed("Draw another noise")
    x = param.Integer(int(SIDE / 2), bounds=(0, int(SIDE)))
    y = param.Integer(int(SIDE / 2), bounds=(0, int(SIDE)))

    def figure(self) -> Any:
        self._maps = MapRow(self.state, "noise ", less=54, created=self._equip, shows_mesh=True, shows_sites=False)
        return self._maps.layout

    def work_out(self, settings: Settings) -> tuple[Resolutions, Painting]:
        found = compare_resolutions(settings["edge"], _SPIKINESS, settings["seed"])
        both = {"fine": found.fine, "coarse": found.coarse}
        shown = backdrop_of(found.fine.problem.geography).scaled_nodes
        if settings["show"] == "basis":
            place = np.array([settings["x"], settings["y"]], float)
            return found, Painting(
                {key: _tent(each, place) for key, each in both.items()}, reddening(1), "Height of the tent"
            )
        if settings["show"] == "noise":
            scale = diverging(np.abs(found.fine.noise[shown]).max())
            return found, Painting({key: _kicks(each) for key, each in both.items()}, scale, "Noise at each node")
        right = found.lost if settings["show"] == "lost" else found.coarse.field
        pictures = {"fine": Picture(found.fine.field), "coarse": Picture(right)}
        return found, Painting(pictures, diverging(np.abs(found.fine.field[shown]).max()), "Field, in sds")

    def draw(self, settings: Settings, worked_out: tuple[Resolutions, Painting]) -> None:
        found, painting = worked_out
        fine, coarse = (backdrop_of(each.problem.geography) for each in (found.fine, found.coarse))
        panels = {
            key: Panel(backdrop, "lma", f"{len(backdrop.nodes):,} nodes", title)
            for key, backdrop, title in (("fine", fine, "A fine mesh"), ("coarse", coarse, "Your mesh"))
        }
        if settings["show"] == "lost":
            panels["coarse"] = Panel(fine, "lma", "the fine field less the coarse", "What your mesh loses")
        self._maps.show(panels, painting)
        self.say(
            {
                "basis": "A tent is 1 at its own node, and falls to 0 at the neighbours. Click to see another.",
                "noise": "Most kicks are tiny, and a few are huge. A coarse node gathers the kicks under its tent.",
            }.get(settings["show"])
            or f"Your mesh misses <b>{found.share_lost:.0%}</b> of the field’s variance, and keeps "
            f"<b>{found.share_of_peak:.0%}</b> of its most extreme value."
        )

    def _equip(self, _: str, plot: MapPlot) -> None:
        def move_tent(point: Floats) -> None:
            for name, value in zip("xy", point, strict=True):
                setattr(self, name, accepted(self.param[name], str(round(value))))
            self.state.poke()

        plot.on_click(move_tent)


def _tent(resolved: Resolved, place: Floats) -> Picture:
    distances = np.linalg.norm(resolved.problem.geography.positions - place, axis=1)
    return Picture(1.0 * (np.arange(len(distances)) == distances.argmin()))


def _kicks(resolved: Resolved) -> Picture:
    backdrop, sizes = backdrop_of(resolved.problem.geography), np.abs(resolved.noise)
    shown = np.argsort(sizes)[backdrop.scaled_nodes[np.argsort(sizes)] & (np.sort(sizes) > 0.3)]
    return Picture(dots=Places(backdrop.nodes[shown], resolved.noise[shown], ["Kick"] * len(shown)), sizes=sizes[shown])
