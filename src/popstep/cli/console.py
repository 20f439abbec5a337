"""What commands print. All of it is plain text: nothing that a user wrote is read as markup."""

import json
import math
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr
    from rich.progress import Progress, TaskID

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NAMED_DIMS = ("group", "sex", "region")
_MEMBERS_LISTED = 24


def say(text: object = "") -> None:
    print(_CONTROL.sub("?", str(text)))


def tell(text: object) -> None:
    """To standard error, which leaves standard output to the figures."""
    print(_CONTROL.sub("?", str(text)), file=sys.stderr, flush=True)


def number(value: float) -> str:
    """Whole numbers with thousands marks from 10,000 up; five digits below; a dash if it is not finite."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}"


def say_table(rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Columns, the first `left` of them aligned to the left and the others to the right."""
    cells = [[number(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(len(row[i]) for row in cells if i < len(row)) for i in range(max(map(len, cells)))]
    for row in cells:
        padded = [cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        say(("  " + "  ".join(padded)).rstrip())


def say_members(columns: "dict[str, xr.DataArray]", why: "dict[str, xr.DataArray] | None" = None) -> None:
    """Figures of an ensemble: a row for each member or, of many members, their range.

    `why` has, by column, the words that stand in place of a member's figure, and "" where none do.
    """
    import numpy as np
    import xarray as xr

    dims = next(iter(columns.values())).dims
    table = xr.Dataset(columns).to_dataframe(dims)[list(columns)]
    words = {
        name: text.transpose(*dims).values.ravel() for name, text in (why or {}).items() if name in table
    }
    if len(table) <= _MEMBERS_LISTED:
        for name, text in words.items():
            table[name] = table[name].astype(object).where(text == "", text)
        flat = table.reset_index()
        say_table([list(flat.columns), *flat.to_numpy(object).tolist()], table.index.nlevels)
        return
    numbers = table.select_dtypes("number").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    for name, text in words.items():
        numbers[name] = numbers[name].where(text == "")
    spread = {"lowest": 0, "10%": 0.1, "median": 0.5, "90%": 0.9, "highest": 1}
    rows = [[name, *numbers.quantile(share, interpolation="nearest")] for name, share in spread.items()]
    say_table([[f"{len(table):,} members", *numbers.columns], *rows])
    for name, text in words.items():
        if text.astype(bool).any():
            say(f"  Left out of '{name}': {tally(text)}.")
    for name in table.columns.difference(numbers.columns):
        say(f"  {name}: {tally(table[name])}.")


def tally(words: Iterable[object]) -> str:
    """How often each word occurs, but for the empty one."""
    return ", ".join(f"{word} ({count:,})" for word, count in Counter(map(str, words)).most_common() if word)


def say_gaps(gaps: "Iterable[tuple[xr.DataArray, str]]") -> None:
    """What the dashes in a table mean: the reason of each figure that is somewhere not finite."""
    import numpy as np

    if reasons := [reason for values, reason in gaps if not np.isfinite(values).all()]:
        say("\n" + "\n".join(f"  A dash: {reason}" for reason in dict.fromkeys(reasons)))


def json_of(dataset: "xr.Dataset") -> dict[str, object]:
    """Each variable by name. Groups, sexes and regions are keys; other dimensions are lists."""

    def nested(values: Any, dims: tuple[object, ...]) -> object:
        if not dims:
            return values
        parts = [nested(part, dims[1:]) for part in values]
        if dims[0] not in _NAMED_DIMS:
            return parts
        return dict(zip(map(str, dataset[dims[0]].values), parts, strict=True))

    figures: dict[str, object] = {}
    for name, array in dataset.data_vars.items():
        values = flag_names(array) if "flag_meanings" in array.attrs else array
        figures[str(name)] = nested(values.values.tolist(), array.dims)
    labels = {str(dim): dataset[dim].values.tolist() for dim in dataset.dims if dim not in _NAMED_DIMS}
    return {**dataset.attrs, **figures, **({"labels": labels} if labels else {})}


def flag_names(flags: "xr.DataArray") -> "xr.DataArray":
    """A variable of codes, such as `regime`, in words."""
    import numpy as np

    names = np.array([word.replace("_", " ") for word in flags.attrs["flag_meanings"].split()])
    return flags.copy(data=np.asarray(names[flags.values]))


def say_json(figures: object) -> None:
    """Strict JSON, of a Dataset or of plain values: what is not a finite number is null."""
    import xarray as xr

    def finite(value: object) -> object:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        value = value.item() if hasattr(value, "item") else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(finite(json_of(figures) if isinstance(figures, xr.Dataset) else figures), indent=1))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A callback for `progress=`. The bar appears, on a terminal, once the work has taken a second."""
    lock = threading.Lock()
    latest: dict[str, Any] = {"description": "Working", "total": None}
    shown: list[tuple[Progress, TaskID]] = []

    def show() -> None:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn

        with lock:
            bar = Progress(
                SpinnerColumn(), *Progress.get_default_columns(), console=Console(stderr=True), transient=True
            )
            shown.append((bar, bar.add_task(**latest)))
            bar.start()

    def report(stage: str, done: int, total: int) -> None:
        with lock:
            if stage != latest["description"] and done and stage == "Projecting":
                tell(f"Resuming: {done:,} of {total:,} members were already done.")
            latest.update(description=stage, completed=done, total=total)
            for bar, task in shown:
                bar.update(task, **latest)

    timer = threading.Timer(1.0, show)
    if sys.stderr.isatty():
        timer.start()
    try:
        yield report
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        for bar, _ in shown:
            bar.stop()


@contextmanager
def compile_notice() -> Iterator[None]:
    """A word of warning if a kernel has to be compiled, and none if it comes from the cache."""
    from numba.core import event

    from popstep._compiled import is_cached

    class Notice(event.Listener):
        told = False

        def on_start(self, started: event.Event) -> None:
            if not self.told:
                self.told = True
                then = "To keep it, set NUMBA_CACHE_DIR to a writable folder."
                if is_cached(started.data["dispatcher"]):
                    then = "It is kept for later runs of this kind."
                tell(f"Compiling the kernel, which takes some seconds. {then}")

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


def say_figures(study: "xr.Dataset", heading: str, names: dict[str, str], brief: Sequence[str]) -> bool:
    """Print the named figures, or the `brief` ones for an ensemble. Return whether it is a single run."""
    say(f"{study.attrs['title']}: {heading}\n")
    if study[next(iter(names))].ndim:
        say_members({name: study[name] for name in brief})
        return False
    say_table([[text, float(study[name])] for name, text in names.items()])
    return True


def say_columns(study: "xr.Dataset", dim: str, label: str, names: dict[str, str]) -> None:
    columns = [study[name].values.tolist() for name in (dim, *names)]
    say()
    say_table([[label, *names.values()], *zip(*columns, strict=True)], 0)
