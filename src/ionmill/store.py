"""Where the steps of one instrument put their products: in memory, or in a folder."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ionmill.common.files import MB
from ionmill.common.provenance import inherit, mark_synthetic
from ionmill.products import open_product, write_product

# A larger product is read piece by piece, as it is used.
_MAX_LOADED_BYTES = 32 * MB


class Store(Mapping[str, xr.Dataset]):
    """Products in memory, each under the name of its file without `.nc`.

    `configuration` holds the settings behind whatever is added, and `synthetic` says whether
    those settings name simulated input.
    """

    def __init__(self, configuration: Mapping[str, Any] | None = None, synthetic: bool = False):
        self._configuration, self._synthetic = dict(configuration or {}), synthetic
        self._products: dict[str, xr.Dataset | None] = {}

    def add(
        self, name: str, dataset: xr.Dataset, title: str, parents: Iterable[xr.Dataset | None] = ()
    ) -> None:
        """Keep a product. It inherits the provenance, checks and settings of its parents."""
        known = [parent for parent in parents if parent is not None]
        product = inherit(dataset.copy(), known)
        if self._synthetic:
            mark_synthetic(product)
        configuration = configuration_of(known) | self._configuration
        product.attrs |= {"title": title, "configuration": json.dumps(configuration)}
        self._products[name] = self._keep(name, product)

    def _keep(self, name: str, product: xr.Dataset) -> xr.Dataset | None:
        return product

    def __getitem__(self, name: str) -> xr.Dataset:
        product = self._products[name]
        assert product is not None
        return product

    def __contains__(self, name: object) -> bool:
        return name in self._products

    def __iter__(self) -> Iterator[str]:
        return iter(self._products)

    def __len__(self) -> int:
        return len(self._products)


class FolderStore(Store):
    """Products as files, of which those in `names` exist already."""

    def __init__(
        self,
        folder: Path,
        names: Iterable[str],
        configuration: Mapping[str, Any] | None = None,
        synthetic: bool = False,
    ):
        super().__init__(configuration, synthetic)
        self.folder = folder
        self._products = dict.fromkeys(names)

    def _keep(self, name: str, product: xr.Dataset) -> None:
        """It is read again from its file, so that a result does not depend on who made it."""
        title, configuration = product.attrs["title"], configuration_of([product])
        write_product(product, self.folder / f"{name}.nc", title, configuration)

    def __getitem__(self, name: str) -> xr.Dataset:
        product = self._products[name]
        if product is None:
            path = self.folder / f"{name}.nc"
            is_large = path.is_file() and path.stat().st_size > _MAX_LOADED_BYTES
            product = self._products[name] = open_product(path, lazy=is_large)
        return product


def configuration_of(products: Iterable[xr.Dataset]) -> dict[str, Any]:
    """The settings behind any of the products."""
    each = (json.loads(product.attrs.get("configuration", "{}")) for product in products)
    return {key: value for settings in each for key, value in settings.items()}
