import pytest
from bursty_support import bars_of, bursty_fit, trades, volumes


@pytest.fixture(scope="session")
def market_fit():
    return bursty_fit(trades(), chains=4, draws=None)


@pytest.fixture(scope="session")
def volume_fit():
    return bursty_fit(bars_of(volumes()), draws=500)
