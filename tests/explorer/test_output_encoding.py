"""Output that is redirected, as on Windows, to a stream that is not Unicode."""

import ast
import io
import json
import os
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lma_explorer.cli.arguments import main
from lma_explorer.cli.output_encoding import spell_out_what_cannot_be_encoded
from tests.support import ROOT, command_in_a_subprocess, survey

ENCODINGS = ("cp1252", "ascii", "cp932")


def printed_by(action, encoding):
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", streams[0])
        patch.setattr(sys, "stderr", streams[1])
        action()
    return [stream.buffer.getvalue().decode(encoding) for stream in streams]


def redirected(encoding, status, *arguments):
    def run():
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["lma-explorer", *map(str, arguments)])
            main()
        assert ended.value.code == status

    return printed_by(run, encoding)


def shown(text, encoding):
    def show():
        spell_out_what_cannot_be_encoded()
        print(text, end="")

    return printed_by(show, encoding)[0]


@pytest.fixture
def analysis(tmp_path):
    survey().rename(columns={"depth": "głębia"}).to_csv(tmp_path / "Łódź.csv", index=False)
    text = '[data]\npath = "Łódź.csv"\ncrs = "none"\n[model]\nformula = "value ~ głębia"\n'
    text += "[mesh]\nmax_edge = 3.0\ncutoff = 1.0\n[cv]\nfolds = 2\n"
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    return tmp_path / "a.toml"


def test_signs_are_spelled_out_only_where_they_must_be():
    text = "κ = −0.5 ± 1 in Łódź"
    assert shown(text, "utf-8") == text
    assert shown(text, "cp1252") == "kappa = -0.5 ± 1 in \\u0141ód\\u017a"
    assert shown(text, "ascii") == "kappa = -0.5 +/- 1 in \\u0141\\xf3d\\u017a"


@given(st.text(st.characters(min_codepoint=32, exclude_categories=())), st.sampled_from([*ENCODINGS, "utf-8"]))
def test_no_character_is_lost(text, encoding):
    assert len(shown(text, encoding)) >= len(text)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_check_its_json_help_and_errors(analysis, encoding):
    assert "LMA priors" in redirected(encoding, 0, "check", analysis)[0]
    assert "głębia" in json.loads(redirected(encoding, 0, "check", analysis, "--json")[0])["means"]
    assert "--scheduler" in redirected(encoding, 0, "cv", "--help")[0]
    assert "\\u0141.toml" in redirected(encoding, 2, "check", analysis.with_name("Ł.toml"))[1]
    assert "Invalid value" in redirected(encoding, 2, "fit", analysis, "--out", "run", "--chains", "Ł")[1]


def test_a_whole_cross_validation(analysis):
    options = ("--out", analysis.with_name("Ł"), "--warmup", 30, "--draws", 30, "--chains", 2, "--workers", 1)
    done = command_in_a_subprocess("cv", analysis, *options, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0, done.stderr
    assert "Cross-validation" in done.stdout
    assert done.stderr.endswith("\\u0141\n")


def relies_on_the_locale(call):
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
    keywords = {keyword.arg for keyword in call.keywords}
    constants = [argument.value for argument in call.args if isinstance(argument, ast.Constant)]
    if "encoding" in keywords:
        return False
    if name in ("read_text", "write_text"):
        return isinstance(call.func, ast.Attribute)
    if name in ("open", "fdopen"):
        has_text_mode = any(mode in constants for mode in ("r", "w", "a", "rt", "wt"))
        takes_default_mode = len(call.args) == isinstance(call.func, ast.Name) and not keywords
        return has_text_mode or takes_default_mode
    return name == "TextIOWrapper" or (name in ("run", "Popen", "check_output") and "text" in keywords)


def test_no_file_is_read_or_written_in_the_encoding_of_the_locale():
    assert relies_on_the_locale(ast.parse("open(path)").body[0].value)
    found = [
        f"{path}:{node.lineno}"
        for folder in ("lma_engine", "lma_explorer", "apps")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and relies_on_the_locale(node)
    ]
    assert found == []
