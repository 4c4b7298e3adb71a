"""Tables for the terminal and the docs."""

import re
from pathlib import Path

import pandas as pd


def as_markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.fillna("").to_numpy()]
    cells = ([str(cell).replace("|", "\\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def embed(page: Path, name: str, table: pd.DataFrame) -> None:
    """Rewrite one of a page's generated tables."""
    start, end = f"<!-- generated: {name} -->", "<!-- end -->"
    block = f"{start}\n{as_markdown(table)}\n{end}"
    text, count = re.subn(f"(?s){start}.*?{end}", lambda _: block, page.read_text("utf-8"))
    if count != 1:
        raise SystemExit(f"{page} must have the line {start} once.")
    page.write_text(text, "utf-8")
