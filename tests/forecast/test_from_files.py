"""`jhpp forecast`, from files of data and from a fit that has auctions and tags."""

import numpy as np
import pandas as pd
import pytest
from support import bars_frame

import jhpp
from jhpp._reports import page
from jhpp.run import main


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """Three days of two stocks, with a closing auction at 16:00, as bars and as trades."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "_DPI", 20)
    bars = bars_frame(days=3)
    last = bars[25::26]
    closing = last.assign(timestamp=last["timestamp"] + pd.Timedelta("15min"), volume=150_001)
    pd.concat([bars, closing]).assign(open=lambda x: x["close"]).to_csv("bars.csv", index=False)
    trades = pd.concat([bars, closing]).rename(columns={"volume": "size", "close": "price"})
    seconds = pd.to_timedelta(np.random.default_rng(0).integers(1, 200, len(trades)), unit="s")
    trades.assign(timestamp=trades["timestamp"] + seconds).to_csv("trades.csv", index=False)
    pd.DataFrame({"date": ["2024-01-03", "2024-01-05"], "tag": "fomc"}).to_csv("fomc.csv")


def test_one_command_goes_from_trades_or_bars_to_a_schedule(tmp_path, capsys):
    flags = "--quantity 20000 --close-window 15min --tags fomc.csv --quiet --out"
    tables = []
    for name in ("bars", "trades"):
        assert main(f"forecast {name}.csv --width 15min {flags} {name}".split()) == 0
        printed = capsys.readouterr().out
        assert "A on 2024-01-05 (friday, fomc)" in printed
        assert (tmp_path / name / "forecast.png").read_bytes().startswith(b"\x89PNG")
        tables.append(pd.read_csv(f"{name}/forecast.csv"))
    pd.testing.assert_frame_equal(*tables)
    assert tables[0].groupby("group")["order"].sum().tolist() == [20_000] * 2
    auctions = tables[0][tables[0]["auction"] == "close"]
    np.testing.assert_allclose(auctions["volume"], 150_000, rtol=0.3)
    assert (auctions["order"] > 1000).all()


def test_a_saved_fit_has_its_auctions_and_takes_more_tags(capsys):
    bars = jhpp.read_bars("bars.csv", close_window="15min")
    jhpp.fit(bars, model="bursty", method="mode", progress=False).save("fit.nc")
    command = "forecast . --groups A --quantity 9000"
    assert main(command.split()) == 0
    assert "Close auction" in capsys.readouterr().out
    flags = "--auctions --auction-cap 0 --tags fomc.csv --tags earnings"
    assert main(f"{command} {flags}".split()) == 0
    printed = capsys.readouterr()
    assert "(friday, fomc, earnings)" in printed.out
    assert "No fitted day has the tag 'earnings'" in printed.err
    assert pd.read_csv("forecast.csv").iloc[-1][["auction", "order"]].tolist() == ["close", 0]
    for arguments, message in [
        (f"{command} --calendar XNYS", "--calendar is for files"),
        ("forecast fit.nc", "the one folder"),
        ("forecast none.csv", "none.csv"),
    ]:
        assert main(arguments.split()) == 2
        assert message in capsys.readouterr().err
