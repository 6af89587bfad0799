"""Definitions of labelled variables, from which both the checks and the JSON Schemas are made."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

_NUMPY_KINDS = {"float": "fiu", "int": "iu", "bool": "b", "text": "UOT"}
_DTYPE_PATTERNS = {
    "float": "^(float|u?int)",
    "int": "^u?int",
    "bool": "^bool",
    "text": "^([<>]U|object|str)",
}


@dataclass(frozen=True)
class Field:
    """A variable or coordinate. It may lie along `dims` and along any batch dimension."""

    name: str
    unit: str
    meaning: str
    dims: tuple[str, ...] = ()
    kind: str = "float"
    required: bool = True

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.meaning, **({"units": self.unit} if self.unit else {})}

    def variable(self, values: Any, dims: tuple[Any, ...] | None = None) -> xr.Variable:
        """Label `values`, which lie along the field's own dimensions unless `dims` is given."""
        if isinstance(values, float | int | str):
            values = np.asarray(values)
        needs_no_conversion = type(values) is np.ndarray and values.dtype.kind in "fiubU"
        dims = self.dims if dims is None else dims
        return xr.Variable(dims, values, self.attrs, fastpath=needs_no_conversion)

    def problem(self, variable: xr.Variable | None, core_dims: Container[str]) -> str | None:
        """Say what is wrong with `variable`, if anything is."""
        if variable is None:
            return f"{self.name!r} ({self.meaning}) is missing" if self.required else None
        if variable.dtype.kind not in _NUMPY_KINDS[self.kind]:
            return f"{self.name!r} must be of kind {self.kind}, not {variable.dtype}"
        for dim in variable.dims:
            if dim in core_dims and dim not in self.dims:
                return f"{self.name!r} cannot vary along {dim!r}"
        return None

    def schema(self, core_dims: Iterable[str]) -> dict[str, Any]:
        """The JSON Schema of this variable's entry in xarray's `to_dict(data=False)`."""
        forbidden = [dim for dim in core_dims if dim not in self.dims]
        properties: dict[str, Any] = {
            "dims": {"type": "array", "items": {"not": {"enum": forbidden}}},
            "dtype": {"type": "string", "pattern": _DTYPE_PATTERNS[self.kind]},
        }
        if self.unit:
            properties["attrs"] = {"properties": {"units": {"const": self.unit}}}
        return {"description": self.meaning, "type": "object", "properties": properties}


def by_name(*fields: Field) -> dict[str, Field]:
    return {field.name: field for field in fields}


def group_schema(fields: Mapping[str, Field], core_dims: tuple[str, ...]) -> dict[str, Any]:
    """The JSON Schema of the `coords` or `data_vars` that `fields` define."""
    return {
        "type": "object",
        "required": [name for name, field in fields.items() if field.required],
        "properties": {name: field.schema(core_dims) for name, field in fields.items()},
    }


def document_schema(title: str, properties: dict[str, Any]) -> dict[str, Any]:
    """A whole JSON Schema, in which each of `properties` is required."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": title,
        "description": "The structure that xarray's to_dict(data=False) gives.",
        "type": "object",
        "required": list(properties),
        "properties": properties,
    }
