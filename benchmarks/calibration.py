"""How wide popstep's intervals of total population are beside the UN's, given the UN's bounds of the inputs.

    python benchmarks/calibration.py REFERENCE_DATA [--draws 1000] [--search]

Countries above a million are put in alphabetical order and dealt into two halves. `--search` tries settings
on the first half alone. Without it, the chosen setting is reported on each half.
"""

import argparse
import itertools
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import popstep

SEXES = {"female": "F", "male": "M"}
SETTINGS = {
    "fertility.tfr": (0.98, 0.99, 1),
    "mortality.e0": (1,),
    "net_migration.total": (0.85, 0.9, "implied"),
}


def published(reference: Path, name: str) -> xr.DataArray:
    """A file of WPP 2024 for the case's countries, whose names have no accents."""
    table = pd.read_csv(reference / "data/wpp2024" / f"{name}.txt", sep="\t").drop(columns="country_code")
    plain = table.pop("country").map(
        lambda text: unicodedata.normalize("NFKD", text).encode("ascii", "ignore")
    )
    plain = plain.str.decode("ascii").replace("Saint Barthelemy", "Saint-Barthelemy")
    table = table.set_index(plain).rename(columns=int)
    countries = pd.read_csv(reference / "cases/world-2024-annual/expected_totals.csv")["country"].unique()
    return xr.DataArray(table[~table.index.duplicated()].loc[countries].rename_axis(columns="year"))


def un_paths(reference: Path) -> dict[str, dict[str, object]]:
    """The UN's 80% bounds as the paths of `[random]`."""
    paths: dict[str, dict[str, object]] = {key: {"coverage": 0.8} for key in SETTINGS}
    for side in ("lower", "upper"):
        end = f"proj80{side[0]}"
        paths["fertility.tfr"][side] = published(reference, f"tfr{end}")
        paths["mortality.e0"][side] = {
            sex: published(reference, f"e0{code}{end}") for sex, code in SEXES.items()
        }
        paths["net_migration.total"][side] = 1000 * published(reference, f"migration{end}")
    paths["mortality.e0"]["correlation"] = {"sex": 0.9}
    for key, chosen in zip(SETTINGS, (0.99, 1, "implied"), strict=True):
        paths[key]["autocorrelation"] = chosen
    return paths


def world(
    reference: Path, countries: list[str] | None, draws: int, changes: dict[str, object]
) -> popstep.Scenario:
    chosen = {"population.select": {"country": countries}} if countries else {}
    random = {"random": {"draws": draws, "seed": 1, **un_paths(reference)}}
    return popstep.load(reference / "cases/world-2024-annual", chosen | random | changes)


def ratios(reference: Path, countries: list[str], draws: int, setting: dict[str, object]) -> xr.DataArray:
    """The width of the 80% interval at the end of 2100, over the UN's."""
    changes = {f"random.{key}.autocorrelation": value for key, value in setting.items()}
    result = popstep.project(world(reference, countries, draws, {"output.keep": "final", **changes}))
    ours = popstep.quantiles(result, "total_population", [0.1, 0.9])["total_population"].diff("quantile")
    theirs = published(reference, "popproj80u") - published(reference, "popproj80l")
    return ours.squeeze(drop=True) / (1000 * theirs.sel(year=2100, drop=True))


def describe(label: object, found: xr.DataArray) -> None:
    inside = float(((found >= 0.7) & (found <= 1.35)).mean())
    low, high = (f"{found.min():.2f} {found.idxmin().item()}", f"{found.max():.2f} {found.idxmax().item()}")
    print(
        f"{label}: {found.size} countries, median {found.median():.3f}, {inside:.0%} from 0.7 to 1.35, "
        f"root mean square of the log {np.sqrt((np.log(found) ** 2).mean()):.3f}; {low}, {high}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--search", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", popstep.PopstepWarning)
    sizes = published(args.reference, "popprojMed").sel(year=2024)
    countries = sorted(sizes["country"].values[sizes.values > 1000])
    if args.search:
        for values in itertools.product(*SETTINGS.values()):
            setting = dict(zip(SETTINGS, values, strict=True))
            describe(values, ratios(args.reference, countries[::2], args.draws, setting))
        return
    for label, half in (("First half", countries[::2]), ("Second half", countries[1::2])):
        describe(label, ratios(args.reference, half, args.draws, {}))
    fixed = ratios(args.reference, countries[1::2], args.draws, {"net_migration.total": 0.9})
    describe("Second half, with 0.9 for all migration", fixed)


if __name__ == "__main__":
    main()
