"""Files of the kinds that people have reported trouble with. `cases.json` has the right results."""

import json
import re
from pathlib import Path

import pytest
from reading import read

import jhpp

FILES = Path(__file__).parent / "files"
CASES = json.loads((FILES / "cases.json").read_text(encoding="utf-8"))

FIXES = {"london_summer_naive_utc.csv": {"stamp_timezone": "UTC"}}
REFUSED = {*FIXES, "chicago_time.csv"}
WARNINGS = {
    "binance_monthly": "less than one lot",
    "binance_spot": "less than one lot",
    "yf_last_row_off_grid.csv": "15:59",
    "yf_live_row.csv": "13:47|stops well before",
}


def measured(events):
    is_bars = events.kind == "bars"
    volumes = [x.volume if is_bars else y for x, y in zip(events.bars, events.sizes, strict=True)]
    return {
        "days": len(events),
        "dates": sorted({str(date) for date in events.dates}),
        "groups": sorted({group[-1] for group in events.groups}),
        "n_groups": len(set(events.groups)),
        "events": sum(map(len, events.times)),
        "bars_per_day": is_bars and max(map(len, volumes)),
        "total_volume": events.lot
        and round(sum(x.sum() for x in volumes) * (1 if is_bars else events.lot), 6),
    }


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["what"])
def test_each_file_gives_its_right_result(case):
    reader, path = getattr(jhpp, case["reader"]), FILES / case["file"]
    if case["file"] in REFUSED:
        with pytest.raises(jhpp.InputError, match=case["or_a_message_matching"]):
            reader(path, **case["options"])
    elif "right" not in case:
        warnings = read(reader, path, **case["options"])[1]
        assert re.search(case["or_a_message_matching"], " ".join(warnings))
    if "right" in case:
        events, warnings = read(reader, path, **case["options"], **FIXES.get(case["file"], {}))
        assert {key: measured(events)[key] for key in case["right"]} == case["right"]
        assert all(re.search(WARNINGS.get(case["file"], "^$"), text) for text in warnings), warnings
