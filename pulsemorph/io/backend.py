"""The xarray engine "pulsemorph". xarray imports this to list engines, so it imports no reader."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class PulsemorphBackend(BackendEntrypoint):
    """Opens what `open_spectrum` opens, with the same options, and reads samples on demand."""

    description = "Pulsar archives and radio bursts as dedispersed dynamic spectra"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        from pulsemorph.io.lazy import lazy_dataset

        dataset = lazy_dataset(filename_or_obj, options)
        return dataset.drop_vars(drop_variables or [], errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        return Path(filename_or_obj).suffix.lower() in (".ar", ".fil", ".sf", ".pdv")
