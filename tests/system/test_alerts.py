from daq.simulators import PicarroSimulator, Simulation, ViciSimulator
from lightkeeper.store import Store, readings
from tests.network import webhook
from tests.processes import wait_until


def test_each_fault_of_a_running_station_is_told_once_and_a_restart_repeats_none(tmp_path, spawn):
    with (
        Simulation(PicarroSimulator()) as analyser,
        Simulation(ViciSimulator()) as valve,
        webhook() as hook,
    ):
        config = tmp_path / "station.toml"
        config.write_text(f"""
            site.id = "hangklip"
            instruments = [{{ id = "g2301", driver = "picarro", url = "{analyser.url}" }}]
            [valve]
            driver = "vici"
            url = "{valve.url}"
            timeout = "2s"
            flush = "0s"
            ports = [
                {{ position = 1, role = "air", inlet = "low", duration = "2s" }},
                {{ position = 2, role = "air", inlet = "high", duration = "2s" }},
            ]
            [alerts]
            urls = ["{hook.url}"]
            every = "1s"
            raise_after = "1s"
            clear_after = "5s"
            silent = "8s"
            recent = "10s"
        """)
        station, expected = spawn("station", config), []

        def told(word, about):
            expected.append(f"[{word}] hangklip{about}")
            wait_until(lambda: len(hook.titles) >= len(expected), expected[-1])
            assert hook.titles == expected

        wait_until(lambda: Store.exists(tmp_path / "data"), "the store")
        with Store(tmp_path / "data") as store:
            wait_until(lambda: readings.span(store, "g2301"), "a reading")

        analyser.misbehave("silent")
        told("ALERT", " g2301: instrument silent")
        valve.misbehave("stuck")
        told("ALERT", ": valve not where it was sent")
        valve.misbehave(None)
        told("CLEARED", ": valve not where it was sent")

        analyser.misbehave(None)
        told("CLEARED", " g2301: instrument silent")
        analyser.misbehave("warming-up")
        told("ALERT", " g2301: status error")
        assert "warming up" in hook.messages[-1]["message"]
        station.terminate()
        station.wait()
        spawn("station", config)
        analyser.misbehave(None)
        told("CLEARED", " g2301: status error")
