import pytest


@pytest.fixture
def trades_file(tmp_path):
    """Write rows under a header, and give the path."""

    def write(*rows, header="symbol,timestamp,price,size", name="trades.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
        return path

    return write


@pytest.fixture
def contents():
    """Everything that was read, in a form that == compares."""

    def unpack(events):
        times = [day.tolist() for day in events.times]
        sizes = [day.tolist() for day in events.sizes]
        return events.groups, events.dates, times, sizes, dict(events.left_out)

    return unpack
