"""A new scenario with the UN's intervals."""

import shutil

import numpy as np
import pandas as pd
import pytest

import popstep
from popstep.starter import download


def test_the_bounds_are_downloaded_only_when_asked_for(server, command):
    assert "[random]" not in popstep.new("Italy", "plain").read_text()
    server.asked.clear()
    status, _, told = command("new", "Italy", "--probabilistic")
    assert status == 0 and told.startswith("About 1.3 MB") and server.asked == list(download.BOUNDS.files)
    result = popstep.project(popstep.load("italy", {"run.until": 2026}))
    assert result.sizes["draw"] == 1000


def test_the_tables_of_all_countries(wpp):
    (wpp / "migrationproj80u.txt").write_bytes(
        (wpp / "migrationproj80u.txt").read_bytes().replace(b"3.4", b"2.41")
    )
    (wpp / "tfrproj80l.txt").write_bytes((wpp / "tfrproj80l.txt").read_bytes().replace(b"Italy", b"Italia"))
    path = popstep.new(all_countries=True, wpp=wpp, probabilistic=True)
    for table, row in {
        "tfr_lower": "1.25",
        "e0_upper": "76,78",
        "migration_lower": "1400",
        "migration_upper": "2424",  # the 202 cells of 12 migrants, and not the 2,410 that lies below them
    }.items():
        assert f"Italy,2025,{row}\n" in (path.parent / f"{table}.csv").read_text(encoding="utf-8")
    result = popstep.project(popstep.load(path, {"run.until": 2026, "random.draws": 4}))
    assert result.total_population.sel(year=2026).std("draw").all()


def test_the_bounds_must_be_there(wpp):
    (wpp / "e0Mproj80l.txt").unlink()
    with pytest.raises(popstep.InputError, match=r"lacks e0Mproj80l\.txt.*--probabilistic"):
        popstep.new("Italy", wpp=wpp, probabilistic=True)
    with pytest.raises(popstep.InputError, match="--probabilistic` is for the UN's data"):
        popstep.new(example="germany-2000", probabilistic=True)


@pytest.mark.filterwarnings("ignore:.*nobody was left to go")
def test_the_gambias_interval_is_near_the_uns(reference, tmp_path):
    data, folder = reference / "data", tmp_path / "wpp"
    folder.mkdir()
    for file in (
        *(data / "wpp2024-gambia").iterdir(),
        *(data / "wpp2024" / n for n in download.BOUNDS.files),
    ):
        shutil.copyfile(file, folder / file.name)
    path = popstep.new("Gambia", wpp=folder, probabilistic=True)
    assert 'autocorrelation = "implied"' in path.read_text()
    assert "2023,2666" in (path.parent / "population_past.csv").read_text()
    low, middle, high = (
        popstep.project(popstep.load(path)).total_population.sel(year=2101).quantile([0.1, 0.5, 0.9])
    )
    published = [
        1000 * pd.read_csv(data / f"wpp2024/popproj{name}.txt", sep="\t", index_col=0).loc[270, "2100"]
        for name in ("80l", "Med", "80u")
    ]
    assert middle == pytest.approx(published[1], rel=0.05) and 0.7 < (high - low) / np.ptp(published) < 1.35
