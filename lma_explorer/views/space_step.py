"""Step 2: the mesh's settings, or the rule for neighbours."""

from lma_explorer.state.visitor import State
from lma_explorer.views.base import View, column
from lma_explorer.views.mesh_step import MeshStep
from lma_explorer.views.neighbours_step import NeighboursStep


class SpaceStep(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = column()
        self._step: View | None = None

    def refresh(self) -> None:
        kind = NeighboursStep if self.state.draft.areal else MeshStep
        if isinstance(self._step, kind):
            self._step.refresh()
            return
        self._step = kind(self.state)
        self._step.refresh()
        self.layout.objects = [self._step.layout]
