"""What people read: tables for the terminal, and report.html, which has nothing to fetch."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from bpr_cli.core.errors import show
from bpr_cli.report.style import Drawing

MOST_ROWS = 500


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    whole_in: str = ""
    """The file that has every row."""
    note: str = ""

    @classmethod
    def of(cls, title: str, columns: dict[str, Any], whole_in: str, note: str = "") -> "Table":
        rows = zip(*columns.values(), strict=True)
        cells = [["" if value is None else show(value) for value in row] for row in rows]
        return cls(title, list(columns), cells, whole_in, note)

    def shortened(self, most: int) -> tuple[list[list[str]], list[str]]:
        """The first rows, and the notes below them."""
        more = len(self.rows) - most
        where = f" in {self.whole_in}" if self.whole_in else ""
        notes = f"... and {more:,} more rows{where}" * (more > 0), self.note
        return self.rows[:most], list(filter(None, notes))

    def as_text(self, most: int = 40) -> str:
        rows, notes = self.shortened(most)
        rows = [row for row in (self.header, *rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pad_rest = str.rjust if self.header else str.ljust
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(pad_rest, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        return "\n".join([*lines, *notes])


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
        from jinja2 import StrictUndefined, Template

        text = files(__package__).joinpath("page.html").read_text("utf-8")
        template = Template(
            text, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        return template.render(page=self, most_rows=MOST_ROWS, base64=b64encode)


def software(info: dict) -> str:
    """The footer, from run.json or solve.json."""
    versions = ", ".join(f"{name} {number}" for name, number in info.get("versions", {}).items())
    git = info.get("git", {})
    commit = f"; commit {git['commit'][:10]}" if git.get("commit") else ""
    return versions + commit + (" with local changes" if git.get("dirty") else "")
