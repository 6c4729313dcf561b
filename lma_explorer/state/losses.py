"""What a change has cost of the work done by hand, in words. No edit is lost unannounced."""

from typing import Any

from lma_engine.errors import counted, listing
from lma_engine.model.priors import DEFAULT, key_of
from lma_explorer.state.drafts import Draft
from lma_explorer.wording import setting_label

_COUNTED = {
    "links": "edited link",
    "mesh.holes": "hole",
    "mesh.add_nodes": "added node",
    "mesh.remove_nodes": "erased node",
}
_NAMED = {
    "mesh.boundary": "your boundary",
    "mesh.path": "the imported mesh",
    **dict.fromkeys(("mesh.max_edge", "mesh.cutoff", "mesh.extension", "mesh.min_angle"), "your settings of the mesh"),
    "exposure": "the exposure",
    "trials": "the trials",
    "strata": "the strata",
    "nugget": "the nugget",
    "draws": "your number of draws",
}


def losses_between(old: Draft, new: Draft) -> str:
    """Return what has gone as a side effect. A change that does nothing but remove is meant."""
    before = _pieces(old)
    after = _pieces(new)
    lost = {key: words for key, value in before.items() if (words := _loss(old, key, value, after.get(key)))}
    has_other_effects = any(value != before.get(key) for key, value in after.items() if key not in lost)
    sentences = []
    if lost and has_other_effects:
        sentences.append(f"That change dropped {listing(dict.fromkeys(lost.values()))}.")
    if "priors.kappa" in after and _is_in_other_units(old, new):
        sentences.append("Lengths are now in other units, so check your prior on the range.")
    return " ".join(sentences)


def _pieces(draft: Draft) -> dict[str, Any]:
    """Return the arguments that are set, with the mesh's and the priors one by one."""
    pieces = dict(draft.arguments)
    pieces["links"] = (*(pieces.pop("link_areas", None) or ()), *(pieces.pop("unlink_areas", None) or ()))
    pieces.pop("mesh", None)
    pieces |= {f"mesh.{key}": value for key, value in draft.mesh.items()}
    for key, text in (pieces.pop("priors", None) or {}).items():
        if text != DEFAULT:
            # A prior that is restated on another quantity, as κ for the range, is the same piece.
            pieces[f"priors.{key_of(key).parameters[0].casefold()}"] = key, text
    return {key: value for key, value in pieces.items() if value is not None and value is not False and value != ()}


def _loss(old: Draft, key: str, before: Any, after: Any) -> str:
    if key in _COUNTED:
        fewer = len(before) - len(after or ())
        return counted(fewer, _COUNTED[key]) if fewer > 0 else ""
    if after is not None or key == "priors.preset":
        return ""
    if key.startswith("priors."):
        label = setting_label(f"priors.{before[0]}", *filter(None, [old.problem]))
        return f"your p{label[1:]}"
    return _NAMED.get(key, "")


def _is_in_other_units(old: Draft, new: Draft) -> bool:
    if old.mapped is None or new.mapped is None or new.areal:
        return False
    before = old.mapped.places.plane
    after = new.mapped.places.plane
    return (before.unit, before.centre is None) != (after.unit, after.centre is None)
