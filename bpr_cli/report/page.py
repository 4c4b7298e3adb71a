"""report.html: one file, with nothing to fetch."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from bpr_cli.report.style import Drawing
from bpr_cli.report.text_tables import Table

MOST_ROWS = 500


@dataclass(frozen=True)
class Page:
    title: str
    verdict: str
    is_good: bool
    warnings: Sequence[str]
    notices: Sequence[str]
    drawings: Sequence[Drawing]
    tables: Sequence[Table]
    listings: dict[str, str]
    """Headings, each with text that is shown as typed."""
    footer: str

    def html(self) -> str:
        environment = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters["base64"] = lambda data: b64encode(data).decode()
        template = environment.from_string(
            files(__package__).joinpath("page.html").read_text("utf-8")
        )
        return template.render(page=self, most_rows=MOST_ROWS)


def software(info: dict) -> str:
    """The footer, from run.json or solve.json."""
    versions = ", ".join(f"{name} {number}" for name, number in info.get("versions", {}).items())
    git = info.get("git", {})
    commit = f"; commit {git['commit'][:10]}" if git.get("commit") else ""
    return versions + commit + (" with local changes" if git.get("dirty") else "")
