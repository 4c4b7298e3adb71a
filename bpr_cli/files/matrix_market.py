"""The one matrix of a Matrix Market file.

SciPy drops the rest of a line from the first character that it does not expect, and fills in what
a symmetric matrix lacks, so the text is checked before it is handed over.
"""

import io
import re
from pathlib import Path

from bpr_cli.core.errors import InputError
from bpr_cli.files.encoding import read_text
from bpr_cli.files.text.rows import shorten
from bpr_cli.files.variables import Variable

_COMMENT_OR_BLANK = re.compile(r"\n[ \t]*(%.*)?(?=\n|\Z)")
_NUMBER = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|[-+]?nan)"
_SPELLINGS = str.maketrans("d−", "e-")  # Fortran's exponent, and a typeset minus


def list_matrix_market(path: Path) -> dict[str, Variable]:
    """The matrix, under the empty name."""
    from scipy.io import mminfo, mmread

    text = read_text(path).lstrip().lower()
    text = _COMMENT_OR_BLANK.sub("", text.replace("\xa0", " "))
    banner, sizes, *entries = text.split("\n", 2)
    body = "".join(entries).translate(_SPELLINGS)
    # Read as real, an integer that is written 1e3 keeps its exponent.
    kinds = re.sub(r"\S*integer", "real", banner.split(maxsplit=1)[1])
    content = f"%%MatrixMarket {kinds}\n{sizes}\n{body}\n".encode()
    rows, columns, count, layout, field, symmetry = mminfo(io.BytesIO(content))
    if layout == "array" and symmetry != "general":
        count = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    numbers = 2 * (layout == "coordinate") + {"pattern": 0, "complex": 2}.get(field, 1)

    def load() -> object:
        entry = r"[ \t]+".join([_NUMBER] * numbers)
        if body and (stray := re.search(rf"^(?![ \t]*{entry}[ \t]*$).*", body, re.MULTILINE)):
            raise InputError(
                f"{path}: the line '{shorten(stray[0])}' does not fit the header, by which a line "
                f"has {numbers} number{'s' * (numbers > 1)}. Part numbers by spaces, and write "
                "decimals with a point."
            )
        if (found := body.count("\n") + bool(body)) != count:
            raise EOFError(f"it has {found:,} entries, but its header says {count:,}")
        return mmread(io.BytesIO(content))

    return {"": Variable((rows, columns), load)}
