"""The file of `bpr run --cluster`. Its keys have dask-jobqueue's names, where that has one."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from bpr_cli.config.document import Node, located, read_document
from bpr_cli.core.errors import OptionError
from bpr_cli.core.options import Options

_LISTS = ("job_script_prologue", "job_extra_directives")
_WORDS = ("queue", "account", "interface", "host", "resource_spec")
# These go into directives, which each scheduler splits and unquotes in its own way.
_WORD = re.compile(r"\w[\w.,:=@+/*-]*", re.ASCII)
_DIRECTIVE_PREFIX = re.compile(r"^#(SBATCH|PBS|BSUB|\$)\s+")
_CLOCK = re.compile(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)")
_SPAN = re.compile(r"(\d{1,7}(?:\.\d+)?) ?(d|days?|h|hours?|m|min|minutes?|s|seconds?) ?")
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_SIZE = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([mgt])(b|ib|)")
_ARRAY = {"slurm": r"-a|--array", "pbs": r"-[Jt]", "sge": r"-t\s", "lsf": r"-J.*\["}
MIN_BYTES_PER_CORE = 200 * 10**6


class ClusterSettings(Options):
    """The batch jobs that run Dask workers."""

    name = "a cluster file"

    scheduler: Literal["slurm", "pbs", "sge", "lsf"]
    jobs: Annotated[int, Field(ge=1, le=10_000)] = 1
    """How many are queued or running at once."""
    cores: Annotated[int, Field(ge=1, le=4096)] = 1
    """Of each job. Each core runs one worker."""
    memory: str | None = None
    """Of each job. The default is 2 GiB per core."""
    walltime: str
    queue: str | None = None
    account: str | None = None
    resource_spec: str | None = None
    interface: str | None = None
    host: str | None = None
    python: str = sys.executable
    shared_temp_directory: str = Field(default_factory=lambda: os.path.expanduser("~"))
    job_script_prologue: tuple[str, ...] = ()
    job_extra_directives: tuple[str, ...] = ()

    @property
    def walltime_seconds(self) -> int:
        return _seconds(self.walltime)

    @property
    def memory_bytes(self) -> int:
        return self.cores * 2**31 if self.memory is None else _bytes(self.memory)

    def validate_together(self) -> None:
        for key in _WORDS:
            if (text := getattr(self, key)) is not None and not _WORD.fullmatch(text):
                raise OptionError(
                    key, f"{text!r} is not one word. Use only letters, digits and _.,:=@+/*-"
                )
        if not 0 < self.walltime_seconds <= 366 * 86400:
            raise OptionError("walltime", "is out of range. Give between a second and a year.")
        if self.memory_bytes < self.cores * MIN_BYTES_PER_CORE:
            raise OptionError(
                "memory",
                f"'{self.memory}' is for the whole job, and each core's worker needs 200 MB to "
                "start. Give more memory, or fewer cores.",
            )
        if self.interface and self.host:
            raise OptionError("host", "says the same as 'interface'. Keep one of the two.")
        if self.resource_spec and self.scheduler not in ("pbs", "sge"):
            raise OptionError("resource_spec", "is for pbs and sge. Use job_extra_directives.")
        if any(re.match(_ARRAY[self.scheduler], line) for line in self.job_extra_directives):
            raise OptionError(
                "job_extra_directives",
                "the workers of a job array would share one name. Remove it, and set 'jobs'.",
            )
        has_slots = any("-pe" in line.split() for line in self.job_extra_directives)
        if self.scheduler == "sge" and self.cores > 1 and not has_slots:
            raise OptionError(
                "cores",
                "SGE grants several only through your site's parallel environment. Name it, as "
                f"in job_extra_directives: ['-pe smp {self.cores}'], or give 1.",
            )


def read_cluster_file(path: Path) -> ClusterSettings:
    root = read_document(path)
    nodes = root.mapping("scheduler: slurm")
    values = {key: _value(key, node) for key, node in nodes.items()}
    with located(root, nodes):
        return ClusterSettings.parse(values)


def _value(key: str, node: Node) -> Any:
    if key not in ClusterSettings.model_fields:
        return None
    if key in _LISTS:
        items = node.items() if node.value else []
        if key == "job_script_prologue":
            return tuple(map(_text, items))
        return tuple(option for item in items for option in _directives(item))
    if isinstance(node.value, list):
        raise node.error("takes one value, not a list. Remove the brackets or dashes.")
    text = (node.text() or "").strip()
    if text and key in ("python", "shared_temp_directory"):
        if not text.isprintable():
            raise node.error("the path holds a control character. Put it in single quotes.")
        text = os.path.expanduser(text)
        # A bare command is left for the job's PATH. Links stay: a venv's python is one.
        return text if key == "python" and "/" not in text else str(node.folder / text)
    return text or None


def _text(node: Node) -> str:
    if not isinstance(node.value, str):
        raise node.error("YAML does not read this entry as text. Put it in single quotes.")
    if not re.sub("[\n\t]", "", node.value).isprintable():
        raise node.error("the text holds a control character. Put it in single quotes.")
    return node.value


def _directives(node: Node) -> Iterator[str]:
    for line in filter(None, map(str.strip, _text(node).split("\n"))):
        if not (option := _DIRECTIVE_PREFIX.sub("", line)).startswith("-"):
            raise node.error(
                f"{line!r} is not an option of the scheduler, such as '--qos=long'. Shell commands "
                "go in job_script_prologue."
            )
        try:
            shlex.split(option, comments=True)
        except ValueError:
            reason = f"{line!r} has an open quote or ends in a backslash. Close it."
            raise node.error(reason) from None
        yield option


def _seconds(text: str) -> int:
    if clock := _CLOCK.fullmatch(text):
        parts = zip(clock.groups("0"), _SECONDS.values(), strict=True)
        return sum(int(part) * unit for part, unit in parts)
    if re.fullmatch(f"(?:{_SPAN.pattern})+", text.lower()):
        return round(sum(float(n) * _SECONDS[unit[0]] for n, unit in _SPAN.findall(text.lower())))
    is_ambiguous = re.fullmatch(r"(\d+-)?\d+(:\d+)?", text)
    cause = "means different times to different schedulers" if is_ambiguous else "is not a time"
    raise OptionError("walltime", f"{text!r} {cause}. Give HH:MM:SS, or units as in 90m or 2h.")


def _bytes(text: str) -> int:
    """GB is decimal, as in Dask. GiB is binary, and so is a bare G, as in the schedulers."""
    if not (size := _SIZE.fullmatch(text.lower())):
        raise OptionError("memory", f"{text!r} is not a size. Give it as in 8GB or 500MiB.")
    base = 1000 if size[3] == "b" else 1024
    return round(float(size[1]) * base ** ("mgt".index(size[2]) + 2))
