"""The sample data sets."""

from dataclasses import dataclass
from pathlib import Path

_NAMES = ("sic2004", "columbus", "boston", "nc_sids", "prevalence", "hot_spots")
_PACKAGE = Path(__file__).parents[1]
# The wheel carries the folder inside the package, and a checkout has it at the top.
FOLDER = _PACKAGE / "sample_data" if (_PACKAGE / "sample_data").is_dir() else _PACKAGE.parent / "sample_data"


@dataclass(frozen=True)
class Example:
    title: str
    summary: str
    credit: str
    analysis_file: Path


def _example(folder: Path) -> Example:
    text = (folder / "SOURCE.md").read_text(encoding="utf-8")
    title, summary, source, licence = (" ".join(part.split()) for part in text.split("\n\n")[:4])
    credit = f"{source} {licence}".replace("**", "").replace("`", "").replace("*", "")
    return Example(title.removeprefix("# "), summary, credit, folder / "analysis.toml")


EXAMPLES = {name: _example(FOLDER / name) for name in _NAMES}
