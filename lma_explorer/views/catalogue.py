"""Every view, in the groups that follow the work. Within a group the answer comes first, and the detail after."""

from collections.abc import Callable
from typing import NamedTuple

from lma_explorer.state.visitor import State
from lma_explorer.views.base import View
from lma_explorer.views.checks_tab import ChecksTab
from lma_explorer.views.compare_tab import CompareTab
from lma_explorer.views.data_tab import DataTab
from lma_explorer.views.effects_tab import EffectsTab, has_effects
from lma_explorer.views.estimates_tab import EstimatesTab
from lma_explorer.views.export_tab import ExportTab
from lma_explorer.views.figures_tab import FiguresTab
from lma_explorer.views.history_tab import HistoryTab
from lma_explorer.views.hot_spots_tab import HotSpotsTab
from lma_explorer.views.maps_tab import MapsTab
from lma_explorer.views.mesh_tab import MeshTab
from lma_explorer.views.neighbours_tab import NeighboursTab
from lma_explorer.views.prediction_tab import PredictionTab
from lma_explorer.views.priors_tab import PriorsTab
from lma_explorer.views.spikes_tab import SpikesTab
from lma_explorer.views.traces_tab import TracesTab
from lma_explorer.views.transect_tab import TransectTab


class Tab(NamedTuple):
    key: str  # as `Display.tab` holds it
    label: str
    view: Callable[[State], View]  # tabs with the same view share one
    term: str  # in the glossary
    promise: str = ""  # what it will show, for a tab that needs a run
    applies: Callable[[State], bool] = lambda _: True


GROUPS = {
    "Data": [
        Tab("data", "Overview", DataTab, "points"),
        Tab("table", "Table", DataTab, "points"),
    ],
    "Model": [
        Tab("space", "Mesh", MeshTab, "mesh", applies=lambda state: not state.draft.areal),
        Tab("space", "Neighbours", NeighboursTab, "neighbours", applies=lambda state: state.draft.areal),
        Tab("priors", "Priors", PriorsTab, "prior"),
    ],
    "Results": [
        Tab("maps", "Maps", MapsTab, "layers", "The answer will be here, beside each model's map."),
        Tab(
            "hot_spots", "Hot spots", HotSpotsTab, "hot-spot", "The places that are likeliest to be high will be here."
        ),
        Tab("spikes", "Spikes", SpikesTab, "spike", "The places where the field leaps will be ranked here."),
        Tab("effects", "Effects", EffectsTab, "effect", "What each covariate does will be here.", has_effects),
        Tab("estimates", "Estimates", EstimatesTab, "posterior", "Each posterior will be here, over its prior."),
        Tab("transect", "Transect", TransectTab, "transect", "Here you will cut across the map, and see each model."),
        Tab("prediction", "Prediction", PredictionTab, "prediction", "Here you will predict the rows of another file."),
    ],
    "Checks": [
        Tab(
            "checks", "Fit checks", ChecksTab, "checks", "Each fit will be checked here, with a remedy for what fails."
        ),
        Tab("traces", "Traces", TracesTab, "chain", "Each chain's draws will stream in here."),
        Tab("compare", "Cross-validation", CompareTab, "cross-validation"),
    ],
    "Export": [
        Tab("figures", "Figures", FiguresTab, "figure", "Any map or chart can be made ready for a paper here."),
        Tab("export", "Files", ExportTab, "run", "The report, the layers and the code of a run will be here."),
    ],
    "History": [
        Tab("history", "Runs", HistoryTab, "run"),
    ],
}
