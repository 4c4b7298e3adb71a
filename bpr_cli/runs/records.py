"""A finished task, as a .npz file. The format's checksums reveal any damage."""

import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    name: str
    settings: dict[str, Any]
    values: dict[str, Any]
    estimate: np.ndarray
    truth: np.ndarray | None = None
    trace: np.ndarray | None = None

    def encode(self) -> bytes:
        arrays: Any = {key: v for key, v in vars(self).items() if isinstance(v, np.ndarray)}
        meta = {"name": self.name, "settings": self.settings, "values": self.values}
        text = json.dumps({"format_version": FORMAT_VERSION, **meta}, default=lambda x: x.item())
        buffer = io.BytesIO()
        np.savez(buffer, meta=np.array(text.encode()), **arrays)
        return buffer.getvalue()

    @classmethod
    def decode(cls, data: bytes) -> "Record":
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = {key: file[key] for key in file.files}
        meta = json.loads(arrays.pop("meta").item())
        return cls(meta["name"], meta["settings"], meta["values"], **arrays)
