from datetime import timedelta
from itertools import islice

import pytest

from daq.simulators import PicarroSimulator, Simulation
from daq.simulators.picarro import COLUMNS, measure
from lightkeeper.clock import utc_now
from lightkeeper.config.instruments import Instrument
from lightkeeper.station.acquire import probe


@pytest.mark.parametrize(
    ("keys", "doubted"),
    [({}, True), ({"timezone": "Africa/Johannesburg"}, False), ({"clock": "arrival"}, False)],
)
def test_an_analyser_on_local_time_is_doubted_until_the_config_allows_for_it(keys, doubted):
    local = utc_now() + timedelta(hours=2)
    with Simulation(PicarroSimulator(islice(measure(start=local), 5))) as cable:
        said = probe(Instrument(id="a", driver="picarro", url=cable.url, columns=COLUMNS, **keys))
    assert ("set its `timezone`" in said) == doubted
