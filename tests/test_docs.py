"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import shlex

import click
import pytest

import bpr_cli
from bpr_cli.cli import main
from bpr_cli.config.instrument import InstrumentFile
from tests.conftest import ROOT
from tests.in_process import run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks_of(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, code in enumerate(blocks_of(page, language))
    ]


def file_name(text):
    """A config that commands use starts with its name."""
    return (re.match(r"# (\S+\.yaml)\n", text) or [None, None])[1]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_snippet(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "snippet"})


@pytest.mark.parametrize("text", blocks("yaml"))
def test_config(bpr, text, capsys):
    path = bpr.write("c.yaml", text)
    if file_name(text) == "cluster.yaml":
        bpr("run", ROOT / "configs" / "noisy.yaml", "--cluster", path, "--dry-run")
    elif "solvers:" not in text and "signal:" not in text:
        InstrumentFile(path, [])
    elif not file_name(text):
        run(path, bpr.folder / "out", {"trials": 1})
        assert "Warning" not in capsys.readouterr().err


def wording(text):
    """Numbers differ a little between machines, and times a lot."""
    return [re.sub(r"\s+", " ", re.sub(r"-?\d[\d.e-]*", "#", line)) for line in text.splitlines()]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks_of(p, "console")], ids=lambda p: p.stem
)
def test_a_transcript_is_what_the_commands_print(bpr, page):
    (bpr.folder / "configs").symlink_to(ROOT / "configs")
    for text in filter(file_name, blocks_of(page, "yaml")):
        bpr.write(file_name(text), text)
    for step in re.split(r"^\$ bpr ", "".join(blocks_of(page, "console")), flags=re.M)[1:]:
        command, _, shown = step.partition("\n")
        done = bpr(*shlex.split(command))
        assert shown and set(wording(shown)) <= set(wording(done.stderr + done.stdout))


@every_page
def test_other_commands_name_real_flags_and_targets(page):
    text, makefile = page.read_text("utf-8"), (ROOT / "Makefile").read_text()
    targets = re.findall(r"^([\w-]+):", makefile, re.M)
    targets += [path.stem for path in (ROOT / "configs").iterdir()]
    assert set(re.findall(r"(?:^|`)make ([a-z-]+)", text, re.M)) <= set(targets)
    for name, rest in re.findall(r"(?:^|`)bpr ([a-z]+)([^`\n#]*)", text, re.M):
        command = main.commands[name]
        flags = {
            flag for option in command.get_params(click.Context(command)) for flag in option.opts
        }
        assert set(re.findall(r" (--[a-z-]+)", rest)) <= flags


def test_the_gallery_shows_every_config_and_python_every_name():
    gallery, python = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("gallery.md", "python.md")
    )
    assert all(f"`make {path.stem}`" in gallery for path in (ROOT / "configs").iterdir())
    assert all(f"`{name}`" in python for name in bpr_cli.__all__)


@every_page
def test_links(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for link in re.findall(r"\]\((?!http)([^)]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
