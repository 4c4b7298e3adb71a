"""A finished task, as a .npz file. The format's checksums reveal any damage."""

import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

FORMAT_VERSION = 1
_ARRAYS = ("estimate", "truth", "trace")


@dataclass(frozen=True)
class Record:
    name: str
    settings: dict[str, Any]
    values: dict[str, Any]
    estimate: np.ndarray
    truth: np.ndarray | None = None
    trace: np.ndarray | None = None

    def encode(self) -> bytes:
        meta = {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "settings": self.settings,
            "values": self.values,
        }
        text = json.dumps(meta, default=lambda number: number.item())
        arrays = {key: getattr(self, key) for key in _ARRAYS if getattr(self, key) is not None}
        buffer = io.BytesIO()
        np.savez(buffer, meta=np.array(text.encode()), **arrays)
        return buffer.getvalue()

    @classmethod
    def decode(cls, data: bytes) -> "Record":
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = {key: file[key] for key in file.files}
        meta = json.loads(arrays.pop("meta").item())
        return cls(meta["name"], meta["settings"], meta["values"], **arrays)
