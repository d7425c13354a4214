"""A table as people save it gives every reader the same result as the clean one."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from jhpp import DataWarning, InputError, read_bars, read_events, read_trades
from jhpp._readers.formats import archives

pytestmark = pytest.mark.filterwarnings("ignore:.*is not Unicode")

TEXT = """symbol,timestamp,price,size,sector
XYZ,2022-03-11 09:30:00.250,40.01,200,tech
Café,2022-03-11 12:01:09.000,7.5,1200,food
XYZ,2022-03-14 15:59:59.125,39.9,100,tech
XYZ,2022-03-14 18:00:00.000,39.9,300,tech
"""
HEADER, *ROWS = TEXT.splitlines(keepends=True)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/data.csv", data)
        archive.writestr("export/README.txt", "Thank you for your order.")
        archive.writestr("__MACOSX/export/._data.csv", b"\0\5")
    return buffer.getvalue()


def dated(spelling, text=TEXT):
    return re.sub(r"(2022)-(03)-(\d\d)", spelling, text)


SAVED = {
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "zip": zipped(TEXT),
    "gzip in zip": zipped(gzip.compress(TEXT.encode())),
    "Parquet": pd.read_csv(io.StringIO(TEXT), parse_dates=["timestamp"]).to_parquet(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-le"),
    "Windows-1252": TEXT.encode("cp1252"),
    "separate accents": TEXT.replace("é", "e\u0301"),
    "Windows lines": TEXT.replace("\n", "\r\n"),
    "old Mac lines": TEXT.replace("\n", "\r"),
    "no last newline": TEXT.strip(),
    "decimal commas": EUROPEAN,
    "thousands": TEXT.replace("1200", '"1,200"'),
    "European thousands": EUROPEAN.replace("1200", "1.200"),
    "spaced thousands": EUROPEAN.replace("1200", "1\u202f200"),
    "Excel's hint": f"sep=;\n{EUROPEAN}",
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", "|"),
    "padding": TEXT.replace(",", " , "),
    "quotes": "\n".join('"' + row.replace(",", '","') + '"' for row in TEXT.splitlines()),
    "blank rows": TEXT.replace("\n", "\n\n,,,,\n  \n"),
    "blank columns": TEXT.replace("\n", ",,\n"),
    "title": f"Trades, March\n\n{TEXT}",
    "upper case": HEADER.upper() + "".join(ROWS),
    "other names": TEXT.replace("symbol,timestamp", "Symbol,Date Time"),
    "decimal sizes": re.sub(r"00,(?=[tf])", "00.0,", TEXT),
    "rows reversed": HEADER + "".join(ROWS[::-1]),
    "files joined": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "a value over two lines": TEXT.replace("\n", ',"a\nb"\n').replace('"a\nb"', "note", 1),
    "month first": dated(r"3/\3/\1"),
    "day first": dated(r"\3.\2.\1"),
    "named month": dated(r"\3-Mar-22"),
    "date apart": TEXT.replace("timestamp", "date,time").replace(" ", ","),
}

READERS = {
    "trades": read_trades,
    "events": lambda path: read_events(path, columns={"size": "size"}),
    "sectors": lambda path: read_trades(pd.read_csv(io.StringIO(TEXT)), sectors=path),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(tmp_path, contents, monkeypatch, reader, form):
    def read(data):
        (tmp_path / "data.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return contents(READERS[reader](tmp_path / "data.csv"))

    expected = read(TEXT)
    assert [12 if reader != "events" else 1200] in expected[3]
    assert read(SAVED[form]) == expected
    monkeypatch.setattr(archives, "BLOCK", 7)
    assert read(SAVED[form]) == expected


@pytest.mark.filterwarnings("ignore:Trading all but stops", "ignore:These days start late")
@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_of_bars(tmp_path, form):
    def read(data):
        (tmp_path / "data.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        bars = read_bars(tmp_path / "data.csv", **options)
        return bars.groups, bars.dates, [(x.volume.tolist(), np.nansum(x.price)) for x in bars.bars]

    options = {"columns": {"volume": "size"}, "width": "1s", "stamped": "end"}
    options["session"] = [("09:30", "09:31"), ("12:01", "12:02"), ("15:59", "16:00")]
    expected = read(TEXT)
    assert [(sum(volume), price) for volume, price in expected[2]] == [
        (1200, 7.5),
        (200, 40.01),
        (100, 39.9),
    ]
    assert read(SAVED[form]) == expected


def test_a_total_is_counted_and_not_read(trades_file):
    events = read_trades(trades_file(*ROWS[:2], "Total,,,1400,", header=HEADER))
    assert events.left_out == {"a note or a total": 1}


def test_a_code_page_is_guessed_with_a_warning_or_named(tmp_path):
    (tmp_path / "a.csv").write_bytes(TEXT.replace("Café", "Сбер").encode("cp1251"))
    with pytest.warns(DataWarning, match="read as cp1252.*encoding="):
        read_trades(tmp_path / "a.csv")
    assert ("Сбер",) in read_trades(tmp_path / "a.csv", encoding="cp1251").groups


def test_what_reads_two_ways_takes_an_option(trades_file):
    path = trades_file("A;03/04/2022 10:00;1.200", header="symbol;timestamp;size")
    for missing in ("date_order", "decimal"):
        given = {"date_order": "dmy", "decimal": ","} | {missing: None}
        with pytest.raises(InputError, match=f"line 2.*two ways.*{missing}="):
            read_trades(path, **given)
    events = read_trades(path, date_order="dmy", decimal=",")
    assert (str(events.dates[0]), events.sizes[0].tolist()) == ("2022-04-03", [12])


def test_the_last_row_can_settle_the_order_of_the_first(trades_file, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK", 40)
    rows = ["A,03/04/2022 10:00,1,100"] * 9
    for last, first in [("03/14", "2022-03-04"), ("14/04", "2022-04-03")]:
        events = read_trades(trades_file(*rows, f"A,{last}/2022 10:00,1,100"))
        assert (str(events.dates[0]), len(events.times[0])) == (first, 9)
