"""Every file is written whole or not at all, keeps its mode, and has the format of its name."""

import errno
import os
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import jhpp
from jhpp import Events, InputError, read_trades, write_trades
from jhpp._utils.file_formats import write_frame
from jhpp._utils.files import replace_file, write_whole

EVENTS = Events.from_arrays([[0.1, 0.5, 0.9], []], [[1, 2, 3], []], groups=["A,B", "A,B"])
FRAME = pd.DataFrame({"symbol": ["A", "B"], "size": [100, 250]})
NAMES = ["a.csv", "a.tsv", "a.csv.gz", "a.CSV.BZ2", "a.tsv.xz", "a.csv.zst", "a.zip", "a.parquet"]
WRITERS = {
    "trades": lambda path: write_trades(EVENTS, path),
    "frame": lambda path: write_frame(path, FRAME),
    "bytes": lambda path: write_whole(path, b"new"),
}


def by_its_name(path):
    """Open a file as other programs do: by its ending."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    source = pa.input_stream(str(path)) if path.suffix == ".zst" else path
    return pd.read_csv(source, sep="\t" if ".tsv" in path.name else ",")


@pytest.mark.parametrize("name", NAMES)
def test_a_file_has_the_format_of_its_name(tmp_path, name):
    write_trades(EVENTS, path := tmp_path / name)
    assert by_its_name(path)["size"].tolist() == [100, 200, 300, 0]
    back = read_trades(path)
    assert (back.groups, [x.tolist() for x in back.sizes]) == (EVENTS.groups, [[1, 2, 3], []])
    write_frame(path, FRAME)
    assert by_its_name(path).to_dict() == FRAME.to_dict()


@pytest.mark.parametrize("name", ["a.xlsx", "a.json.gz", "a.nc", "a.tar.gz", "a.parquet.gz"])
def test_a_format_that_is_not_written_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"not written as.*End the name in"):
        write_trades(EVENTS, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_fit_is_not_saved_under_another_formats_name(tmp_path):
    fit = jhpp.load(Path(__file__).parents[1] / "saved/format_1/fit.nc")
    for name in ("fit.csv", "fit.nc.gz"):
        with pytest.raises(InputError, match="saved as netCDF"):
            fit.save(tmp_path / name)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.zip", "a.parquet"])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch, writer, name):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / name).write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises((InputError, OSError), match=r"No space.*unchanged\. Free"):
        WRITERS[writer](path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


@pytest.mark.parametrize("mode", [0o600, 0o664])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path, writer, mode):
    (path := tmp_path / "a.csv").write_text("earlier")
    path.chmod(mode)
    (link := tmp_path / "link.csv").symlink_to(path)
    WRITERS[writer](link)
    assert link.is_symlink()
    assert path.read_text() != "earlier"
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_renamed_checkpoint_keeps_the_mode(tmp_path):
    for name in ("old", "new"):
        (tmp_path / name).write_text(name)
    (tmp_path / "old").chmod(0o600)
    replace_file(tmp_path / "new", tmp_path / "old")
    assert stat.S_IMODE((tmp_path / "old").stat().st_mode) == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_trades(EVENTS, pipe)
    assert os.read(reader, 1000).startswith(b"symbol,timestamp")
    os.close(reader)


def test_fractional_lots_read_back(tmp_path):
    lots = np.arange(1, 1001)
    events = Events(times=[lots / 1001], sizes=[lots], lot=0.001)
    write_trades(events, tmp_path / "a.csv")
    assert ",0.009\n" in (tmp_path / "a.csv").read_text()
    with pytest.warns(jhpp.DataWarning, match="running totals"):
        assert read_trades(tmp_path / "a.csv", lot=0.001).sizes[0].tolist() == lots.tolist()
