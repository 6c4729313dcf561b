"""The engine's messages as the app says them: by the names of its controls, and not the keys of an analysis file."""

import re

from lma_explorer.wording import setting_label

_KEYS = {
    "data": "path sheet encoding decimal keep x y crs unit id neighbours shapes shapes_id link_areas unlink_areas",
    "mesh": "path max_edge outer_edge extension cutoff min_angle outline boundary holes add_nodes remove_nodes",
    "model": "formula family link exposure trials strata nugget fields skew alpha order",
    "sampler": "method chains warmup draws max_draws seed",
    "cv": "folds by",
}
_DOTTED = "|".join(rf"{section}\.{key}" for section, keys in _KEYS.items() for key in keys.split())
# One that is in quotes is the user's column, and one that goes on with a suffix is their file.
KEY = re.compile(rf"(?<![\w'`.])(?:{_DOTTED})(?!\w|\.\w)")
_BARE = r"max_edge|outer_edge|min_angle|cutoff|extension"
_ASIDE = re.compile(rf" \((?:{_DOTTED}|{_BARE})(?:(?:,| and| or) (?:{_DOTTED}|{_BARE}))*\)")
_SETTINGS = {
    r' \(crs = "none"\)': ": under Coordinates, choose “Planar, as given”",
    r' \(crs = "EPSG:4326"\)': " under Coordinates",
    r' \(id = "([^"]*)"\)': r": under Area id, choose “\1”",
    r' \(neighbours = "nearest\(\d+\)"\)': ", under Mesh or neighbours",
    rf" \((?:{_BARE}) = [^)]*\)": "",
    r' \(keep = "(.*?)"\)': r", by keeping only rows where \1",
    r'with keep = "(.*?)"': r"keeping only rows where \1",
    r'keep = "(.*?)"(?=[ :.,]|$)': r"the condition “\1”",
    r"nugget = true": "the nugget",
    r'Use method = "collapsed"': "Choose the method Collapsed",
    r"\balpha = (\d)": r"α = \1",
    r'Write exposure = "(.*?)"': r"Choose '\1' as the exposure",
    r'Fit fields = \["grf", "lma"\]': "Fit both the GRF and the LMA",
    r"\[mesh\] has no effect": "The mesh's settings have no effect",
    r"\[mesh\] has a path": "The mesh is from a file",
    r"\[mesh\]": "the mesh",
    r"under \[priors\]": "under Priors",
    r"\[priors\] has no key": "there is no prior called",
}
_OPENS_A_SENTENCE = re.compile(r"(?:^|(?<=\. ))(?=the |there )[a-z]")


def in_plain_words(text: str) -> str:
    plain = _ASIDE.sub("", text)
    for pattern, words in _SETTINGS.items():
        plain = re.sub(pattern, words, plain)
    plain = KEY.sub(lambda found: f"“{setting_label(_as_in_a_change(found[0]))}”", plain)
    plain = re.sub(r"(?<![\w'`])(max_edge|outer_edge|min_angle)\b", _mesh_setting, plain)
    return text if plain == text else _OPENS_A_SENTENCE.sub(lambda found: found[0].upper(), plain)


def _as_in_a_change(key: str) -> str:
    return key if key.startswith("mesh.") else key.partition(".")[2].replace("path", "data")


def _mesh_setting(found: re.Match[str]) -> str:
    return f"the {setting_label(f'mesh.{found[0]}').lower()}"
