"""What `process` and `open_run` return: one instrument's products, checks, tables and figures."""

import html
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import pandas as pd
import xarray as xr

from ionmill import __version__
from ionmill.common.checks import checks_of
from ionmill.common.provenance import notes
from ionmill.common.resources import captions
from ionmill.common.settings import Settings, names_synthetic_input
from ionmill.common.summary import Summary
from ionmill.common.tables import PaperTable, Tables, checks_table
from ionmill.errors import ConfigError, InputError
from ionmill.store import FolderStore, Store, configuration_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ionmill.common.plotting import Drawing

Section = TypeVar("Section", bound=Settings)
# What the jobs of the workflow hand to each other, and is no result.
_WORKING_FOLDERS = ("spectra", "shares", "chunks")


class Results:
    """The results of one instrument.

    Each netCDF product is an attribute under the name of its file, as an `xarray.Dataset` whose
    variables carry their units. `products` lists them.

    Attributes
    ----------
    products : dict of str to xarray.Dataset
        Every netCDF product.
    checks : pandas.DataFrame
        The rows of `checks.csv`. Read them before you use a number.
    warnings : list of str
        What was assumed or left out, and the corrections that were skipped.
    tables : dict of str to pandas.DataFrame
        The CSV tables by name, such as `"rejected"` for the files that could not be used.
    plot : object
        Has a method for each figure, under its name, which returns a `matplotlib.figure.Figure`.
    settings : pydantic.BaseModel
        The settings behind the results, with their defaults.
    """

    instrument: ClassVar[str]
    settings_model: ClassVar[type[Settings]]

    def __init__(self, store: Store, settings: Any = None) -> None:
        self._store = store
        self._folder = store.folder if isinstance(store, FolderStore) else None
        if settings is not None:
            self.settings = settings

    @classmethod
    def _open(cls, folder: Path) -> Self:
        return cls(FolderStore(folder, _names_in(folder, ".nc")))

    def _summarise(self) -> Summary:
        raise NotImplementedError

    def _tabulate(self) -> Tables:
        raise NotImplementedError

    def _drawing(self, name: str) -> "Drawing":
        raise NotImplementedError

    @cached_property
    def settings(self) -> Any:
        return self.settings_model.parse(configuration_of(self._store.values()), self._folder)

    @property
    def products(self) -> dict[str, xr.Dataset]:
        return {Path(name).name: product for name, product in self._store.items()}

    @property
    def checks(self) -> pd.DataFrame:
        summary = self._summary
        return checks_table(summary.checks if summary else checks_of(*self._store.values()))

    @property
    def warnings(self) -> list[str]:
        if self._summary:
            return self._summary.warnings
        lines = (line for product in self._store.values() for line in notes(product, "warnings"))
        return list(dict.fromkeys(lines))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        if folder := self._folder:
            return {name: _read_table(folder / f"{name}.csv") for name in _names_in(folder, ".csv")}
        return {
            name: table.numbers if isinstance(table, PaperTable) else table
            for name, table in self._tabulate().items()
        }

    @cached_property
    def plot(self) -> SimpleNamespace:
        every = captions(self.instrument).items()
        return SimpleNamespace(**{name: self._plotter(name, text) for name, text in every})

    def _plotter(self, name: str, caption: str) -> Callable[[], "Figure"]:
        def plot() -> "Figure":
            try:
                return self._drawing(name).figure()
            except (LookupError, AttributeError, TypeError) as error:
                versions = {each.attrs.get("software_version") for each in self._store.values()}
                if self._folder is None or (self._summary and versions == {__version__}):
                    raise
                reason = f"is from an unfinished run or an earlier release, and lacks what {name} "
                raise InputError(self._folder, f"{reason}needs; run ionmill again") from error

        plot.__name__, plot.__doc__ = name, caption
        return plot

    @cached_property
    def _summary(self) -> Summary | None:
        """None for a run that did not get so far."""
        if self._folder is None:
            return self._summarise()
        path = self._folder / "summary.json"
        return Summary.read(path) if path.is_file() else None

    def __getattr__(self, name: str) -> xr.Dataset:
        stored = {Path(each).name: each for each in self.__dict__.get("_store", ())}
        if name not in stored:
            known = ", ".join(sorted(stored))
            raise AttributeError(f"there is no product {name!r}; these results have: {known}")
        return self._store[stored[name]]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(Path(name).name for name in self._store)})

    def __repr__(self) -> str:
        if self._summary:
            lines = self._summary.lines(".warnings")
        else:
            lines = [f"{self.instrument.upper()} in {self._folder}, without its summary"]
            failed = self.checks.query("status == 'fail'")
            lines += [f"  FAILED {row.check}: {row.measured}" for row in failed.itertuples()]
        products = ", ".join(Path(name).name for name in self._store)
        return "\n".join([*lines, f"  products: {products}"])

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, repr(self).splitlines())
        red = '<strong style="color: #D55E00">{}</strong>'
        body = "\n".join(red.format(line) if "FAILED" in line else line for line in lines)
        return f'<strong>{title}</strong><pre style="white-space: pre-wrap">{body}</pre>'


def settings_of(model: type[Section], given: Any, keys: Mapping[str, Any]) -> Section:
    """The checked settings of a call of `process`. Relative paths start at the current folder."""
    if isinstance(given, model):
        given = given.model_dump(mode="json")
    if not isinstance(given, Mapping | None):
        required = next(name for name, field in model.model_fields.items() if field.is_required())
        raise ConfigError(f"process takes {model.__name__} or its keys, as in {required}=...")
    return model.parse({**(given or {}), **keys}, "process", Path.cwd())


def new_store(settings: Settings) -> Store:
    return Store(settings.model_dump(mode="json"), names_synthetic_input(settings))


def _names_in(folder: Path, suffix: str) -> list[str]:
    paths = (path.relative_to(folder) for path in sorted(folder.rglob(f"[!.]*{suffix}")))
    return [p.with_suffix("").as_posix() for p in paths if p.parts[0] not in _WORKING_FOLDERS]


def _read_table(path: Path) -> pd.DataFrame:
    try:
        # Only an empty cell is missing: NA is also a formula.
        table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except (OSError, ValueError) as error:
        raise InputError(path, f"cannot be read as a table: {error}") from None
    for name in table.select_dtypes(exclude=["number", "bool"]):
        with suppress(ValueError):
            table[name] = pd.to_datetime(table[name], format="%Y-%m-%dT%H:%M:%SZ")
    return table
