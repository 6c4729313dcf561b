"""The one validated description of an analysis, to and from TOML."""

import dataclasses
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from lma_engine.analysis.family_names import family_and_link
from lma_engine.analysis.frames import with_index_as_columns
from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.analysis.neighbour_rules import is_neighbour_object, rule_of
from lma_engine.analysis.toml_files import read_toml
from lma_engine.analysis.toml_text import toml_text
from lma_engine.analysis.validation import (
    FilePath,
    check_encoding,
    check_number,
    check_type,
    check_whole,
    choice,
    id_pairs,
    sequence_of,
)
from lma_engine.errors import InputError, suggestion
from lma_engine.model.fields import FIELDS
from lma_engine.model.priors import explicit_priors, is_term_key

VERSION = 1
METHODS = ("collapsed", "gibbs", "quick")

# The arguments on which the table depends, and those on which the geography does.
READING_KEYS = ("data", "sheet", "encoding", "decimal")
_PLACE_KEYS = ("x", "y", "crs", "unit", "id", "neighbours", "shapes", "shapes_id", "link_areas", "unlink_areas")
GEOGRAPHY_KEYS = (*READING_KEYS, "keep", *_PLACE_KEYS, "mesh", "alpha")

# Each key of the file is an attribute of the same name, but for `data.path`, which is `data`.
_SECTIONS = {
    "data": ("path", *READING_KEYS[1:], "keep", *_PLACE_KEYS),
    "mesh": tuple(each.name for each in dataclasses.fields(MeshSettings)),
    "model": (
        "formula",
        "family",
        "link",
        "exposure",
        "strata",
        "trials",
        "nugget",
        "fields",
        "skew",
        "alpha",
        "order",
    ),
    "priors": (),
    "sampler": ("method", "chains", "warmup", "draws", "max_draws", "seed"),
    "cv": ("folds", "by"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """Data, a model, priors and sampler settings. The arguments are the keys of the analysis file.

    `data` and `shapes` take a path, a DataFrame or a GeoDataFrame. `neighbours` also takes libpysal's W or Graph,
    or a matrix. `mesh` takes a mesh file's path, or a dict of the keys of [mesh].
    `keep` is a condition such as "depth > 0": other rows are left out. `strata` names columns such as age and sex,
    by which the `exposure`, a population, is turned into expected counts. What is left as None is inferred.
    """

    data: Any
    formula: str
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    keep: str | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    unit: float | None = None
    id: str | None = None
    neighbours: Any = None
    shapes: Any = None
    shapes_id: str | None = None
    link_areas: Sequence[tuple[str, str]] | None = None
    unlink_areas: Sequence[tuple[str, str]] | None = None
    mesh: Any = None
    family: str | None = None
    link: str | None = None
    exposure: str | None = None
    strata: Sequence[str] | None = None
    trials: str | None = None
    nugget: bool = False
    fields: Sequence[str] = ("grf", "lma")
    skew: bool = False
    alpha: int | None = None
    order: int | None = None
    priors: Mapping[str, str] = field(default_factory=dict)
    method: str = "collapsed"
    chains: int = 4
    warmup: int = 500
    draws: int | None = None
    max_draws: int = 20_000
    seed: int = 1
    folds: int | str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        self._check_types()
        family, link = family_and_link(self.family, self.link)
        normalised = {
            "mesh": _mesh_settings(self.mesh),
            "fields": _field_names(self.fields),
            "strata": _strata(self.strata),
            "priors": _flattened(self.priors),
            "family": family,
            "link": link,
            "method": choice("sampler.method", self.method, METHODS),
        }
        normalised |= {key: id_pairs(f"data.{key}", getattr(self, key)) for key in ("link_areas", "unlink_areas")}
        if rule := rule_of(self.neighbours):
            normalised["neighbours"] = str(rule)
        # An empty text is how a form leaves a setting blank.
        normalised |= {key: None for key in ("id", "neighbours", "crs", "sheet") if _is_blank(getattr(self, key))}
        normalised["keep"] = (self.keep or "").strip() or None
        # A later change to the user's table must not reach a run that is saved afterwards.
        tables = {name: getattr(self, name) for name in ("data", "shapes")}
        normalised |= {
            name: with_index_as_columns(table) for name, table in tables.items() if hasattr(table, "columns")
        }
        vars(self).update(normalised)
        explicit_priors(self.priors)

    def _check_types(self) -> None:
        if not (
            isinstance(self.data, str | os.PathLike) or (hasattr(self.data, "iloc") and hasattr(self.data, "columns"))
        ):
            raise InputError(
                f"data.path must be a file's path, or a DataFrame in Python, and not a {type(self.data).__name__}."
            )
        if not (
            self.shapes is None
            or isinstance(self.shapes, str | os.PathLike)
            or hasattr(self.shapes, "active_geometry_name")
        ):
            raise InputError("data.shapes must be a file's path, or a GeoDataFrame in Python.")
        if not (isinstance(self.formula, str) and self.formula):
            raise InputError(f'model.formula must be text such as "y ~ x1 + x2", and not {self.formula!r}.')
        for key in ("data.x", "data.y", "data.id", "data.shapes_id", "model.exposure", "model.trials", "cv.by"):
            check_type(key, getattr(self, key.partition(".")[2]), str, "a column's name, in quotes")
        check_type("data.keep", self.keep, str, 'a condition in quotes, such as "depth > 0"')
        check_type("data.crs", self.crs, str, 'text such as "EPSG:4326" or "none"')
        check_type("data.sheet", self.sheet, str, "the name of a sheet or a layer, in quotes")
        check_encoding("data.encoding", self.encoding)
        if self.decimal is not None and not (isinstance(self.decimal, str) and self.decimal in (".", ",")):
            raise InputError('data.decimal must be "." or ",".')
        if not is_neighbour_object(self.neighbours):
            expected = '"queen", "rook", "nearest(k)" or a file\'s path; in Python, also libpysal weights or a matrix'
            check_type("data.neighbours", self.neighbours, (str, os.PathLike), expected)
        check_type("[priors]", self.priors, Mapping, 'a table such as {"sd": "pc(1, 0.05)"}')
        check_type("model.nugget", self.nugget, bool, "true or false")
        check_type("model.skew", self.skew, bool, "true or false")
        check_number(
            "data.unit", self.unit, "a positive number, from 1e-12 to 1e12", lambda value: 1e-12 <= value <= 1e12
        )
        check_whole("model.alpha", self.alpha, 1, 4)
        check_whole("model.order", self.order, 0, 3)
        check_whole("sampler.chains", self.chains, 1, 64)
        check_whole("sampler.warmup", self.warmup, 0, 10**7)
        check_whole("sampler.draws", self.draws, 1, 10**7)
        check_whole("sampler.max_draws", self.max_draws, 1, 10**7)
        check_whole("sampler.seed", self.seed, 0, 2**63 - 1)
        if not isinstance(self.folds, str):
            check_whole("cv.folds", self.folds, 2, 10**7)

    @property
    def is_quick(self) -> bool:
        """Whether this is fitted by the quick approximation, and not by chains."""
        return self.method == "quick"

    @property
    def warmup_iterations(self) -> int:
        """The warm-up that each chain runs. A quick fit has none, whatever `warmup` says."""
        return 0 if self.is_quick else self.warmup

    def replace(self, **changes: Any) -> Self:
        """Return a copy with these arguments changed."""
        return dataclasses.replace(self, **changes)

    @classmethod
    def from_toml(cls, path: FilePath) -> Self:
        """Read an analysis file. Its paths are relative to its own folder."""
        path = Path(path)
        document = read_toml(path)
        try:
            return cls(**_arguments(document, path.absolute().parent))
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None

    def to_toml(self) -> str:
        """Return the analysis file's text. Its data must be given by paths."""
        if not all(isinstance(table, str | os.PathLike | None) for table in (self.data, self.shapes, self.neighbours)):
            raise InputError(
                "An analysis file names its data by path. Save the table or neighbours, and pass the path."
            )
        document: dict[str, Any] = {"version": VERSION}
        for section, keys in _SECTIONS.items():
            values = {"mesh": self.mesh.given(), "priors": self.priors}.get(section)
            if values is None:
                values = {key: getattr(self, "data" if key == "path" else key) for key in keys}
            if written := {key: _plain(value) for key, value in values.items() if value is not None}:
                document[section] = written
        return toml_text(document)


def _arguments(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    document = _in_lower_case(document)
    version = document.pop("version", VERSION)
    check_type("version", version, int | float, "a number, with no quotes")
    if version != VERSION:
        raise InputError(f"Its version is {version!r}, and this release reads version {VERSION}. Update LMA Explorer.")
    for section, values in document.items():
        if section not in _SECTIONS or not isinstance(values, dict):
            raise InputError(f"'{section}' is not a section. {_home_of(section) or suggestion(section, _SECTIONS)}")
        if section != "priors":
            _check_keys(section, values)
    for section, key in (("data", "path"), ("model", "formula")):
        if key not in document.get(section, {}):
            raise InputError(f"[{section}] needs a {key}.")
    for section, keys in (("data", ("path", "shapes", "neighbours")), ("mesh", ("path", "boundary"))):
        for key, value in document.get(section, {}).items():
            is_rule = key == "neighbours" and rule_of(value)
            if key in keys and isinstance(value, str) and not is_rule:
                if re.search(r"[\x00-\x1f]", value):
                    raise InputError(f"{section}.{key} has a backslash that was read as an escape. Write / in paths.")
                document[section][key] = folder / value.replace("\\", "/")
    arguments = {"mesh": document.pop("mesh", None), "priors": document.pop("priors", {})}
    return arguments | {"data" if k == "path" else k: v for values in document.values() for k, v in values.items()}


def _in_lower_case(table: dict[str, Any], depth: int = 2) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        # A term's key holds a column's name, and two columns can differ in case alone.
        is_of_term = depth == 1 and (is_term_key(key) or isinstance(value, dict))
        name = key if is_of_term else key.lower()
        if name in lowered:
            raise InputError(f"'{key}' is given twice, in different letter case. Keep one.")
        lowered[name] = _in_lower_case(value, depth - 1) if isinstance(value, dict) and depth > 1 else value
    return lowered


def _check_keys(section: str, keys: Collection[str]) -> None:
    for key in keys:
        if key not in _SECTIONS[section]:
            raise InputError(f"[{section}] has no key '{key}'. {_home_of(key) or suggestion(key, _SECTIONS[section])}")


def _home_of(key: str) -> str:
    return next((f"It belongs under [{section}]." for section, keys in _SECTIONS.items() if key in keys), "")


def _flattened(priors: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads lake.sd, with no quotes, as the key sd of a table lake."""
    flat: dict[str, Any] = {}
    for key, value in priors.items():
        is_table = isinstance(value, Mapping) and value and prefix.count(".") < 10
        entries = _flattened(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
        if twice := flat.keys() & entries.keys():
            raise InputError(f"The prior {twice.pop()} is given twice. Keep one.")
        flat |= entries
    return flat


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return Path(value).as_posix()
    if isinstance(value, str):
        return str(value)
    return value.item() if hasattr(value, "item") else value


def _mesh_settings(mesh: Any) -> MeshSettings:
    if isinstance(mesh, MeshSettings):
        return mesh
    if isinstance(mesh, Mapping):
        _check_keys("mesh", mesh)
        return MeshSettings(**mesh)
    return MeshSettings(path=mesh)


def _strata(strata: Any) -> tuple[str, ...] | None:
    expected = 'a list of columns, as in ["age", "sex"]'
    names = strata.split(",") if isinstance(strata, str) else sequence_of("model.strata", strata, expected)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"model.strata must be {expected}.")
    return tuple(dict.fromkeys(name.strip() for name in names if name.strip())) or None


def _field_names(fields: Any) -> tuple[str, ...]:
    names = fields.split(",") if isinstance(fields, str) else fields
    if not isinstance(names, Sequence) or not names:
        raise InputError('model.fields must list at least one field, as in ["grf", "lma"].')
    return tuple(dict.fromkeys(str(choice("model.fields", name or "", FIELDS)) for name in names))
