"""Turns a valve on its schedule. Whatever goes wrong, it goes back to air: an open tank empties."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from daq import DeviceError, Reading
from daq.drivers import vici
from daq.link import Link
from lightkeeper.clock import Clock, utc_now
from lightkeeper.config.valve import Port, Valve
from lightkeeper.station.acquire import Deliver
from lightkeeper.station.devices import link_to
from lightkeeper.station.problems import Problems, Report

_TICK = _RETRY = 1.0  # seconds
_SETTLE = timedelta(minutes=30)  # after a power cut the analyser is cold, and a tank run wasted
_SECOND_TRY = timedelta(hours=1)


@dataclass
class _Tank:
    position: int
    every: timedelta
    duration: timedelta
    due: datetime


class Schedule:
    """Says where the valve should be. Tanks that are due together run one after the other.

    A tank's `every` counts from the start of its last run, and `last_run` tells when that ended.
    A run that is cut short is not taken up again, so a daemon that keeps restarting spends no gas.
    """

    def __init__(
        self, valve: Valve, last_run: Callable[[int], datetime | None], now: datetime
    ) -> None:
        self._air = valve.air_ports
        self._tanks = []
        for port in valve.ports:
            if port.every and port.duration:
                rest, last = port.every - port.duration, last_run(port.position)
                due = max(now + min(rest, _SETTLE), last + rest if last else now)
                self._tanks.append(_Tank(port.position, port.every, port.duration, due))
        self._running: _Tank | None = None
        self._began = now
        self._began_steady = 0.0

    def position(self, now: datetime) -> int:
        if self._running and self._is_over(self._running, now):
            self._running = None
        for tank in self._tanks:
            tank.due = min(tank.due, now + tank.every)  # the clock may have stepped back
        due = [tank for tank in self._tanks if tank.due <= now]
        if due and not self._running:
            self._running = min(due, key=lambda tank: tank.due)
            self._running.due = now + self._running.every
            self._began, self._began_steady = now, time.monotonic()
        return self._running.position if self._running else self.air(now)

    def air(self, now: datetime) -> int:
        """The inlet whose turn it is. Turns count from 1970, so a restart does not shift them."""
        if len(self._air) == 1:
            return self._air[0].position
        into = now.timestamp() % sum(map(_seconds, self._air))
        for port in self._air:
            if (into := into - _seconds(port)) < 0:
                break
        return port.position

    def abandon(self, now: datetime) -> None:
        """End a tank run that has failed, and put off those that are due."""
        for tank in self._tanks:
            if tank is self._running or tank.due <= now:
                # Trying again spends at most a twentieth of the gas that the schedule would.
                spent = now - self._began if tank is self._running else timedelta(0)
                wait = max(_SECOND_TRY, 20 * tank.every * min(spent / tank.duration, 1))
                tank.due = now + min(tank.every, wait)
        self._running = None

    def _is_over(self, tank: _Tank, now: datetime) -> bool:
        """By either clock, since the time of day can step."""
        steady = timedelta(seconds=time.monotonic() - self._began_steady)
        return max(now - self._began, steady) >= tank.duration


def turn(
    valve: Valve,
    deliver: Deliver,
    report: Report,
    stop: threading.Event,
    last_run: Callable[[int], datetime | None],
    clock: Clock = utc_now,
) -> None:
    """Drive the valve until `stop`, and deliver its position at each switch and `interval`."""
    link, problems = link_to(valve), Problems("valve", report)

    def send(target: int, *, move: bool) -> bool:
        reached, error = _send(link, valve.address, target, move=move)
        read_back = {} if reached is None else {"position": float(reached)}
        deliver([Reading(read_back | {"commanded": float(target)})])
        problems.note(error)
        return error is None

    air, interval = valve.air_ports[0].position, valve.interval.total_seconds()
    tick = min(_TICK, interval, *(_seconds(port) / 10 for port in valve.ports if port.duration))
    try:
        schedule = Schedule(valve, last_run, clock())
        at, next_look = None, 0.0  # `at` is None until the valve is known to obey
        while not stop.is_set():
            air = schedule.air(clock())
            target = air if at is None else schedule.position(clock())
            if time.monotonic() >= next_look or at not in (None, target):
                if send(target, move=target != at):
                    at, next_look = target, time.monotonic() + interval
                else:
                    schedule.abandon(clock())
                    at, next_look = None, time.monotonic() + (_RETRY if at is None else 0)
            stop.wait(tick)
    finally:
        try:
            send(air, move=True)
        finally:
            link.close()


def probe(valve: Valve) -> str:
    """Where the valve is. It is not turned."""
    link = link_to(valve)
    try:
        position = vici.position(link, valve.address)
    finally:
        link.close()
    uses = {port.position: f"tank {port.tank}" if port.tank else "air" for port in valve.ports}
    return f"at position {position} ({uses.get(position, 'not a port in the config')})"


def _send(
    link: Link, address: str, target: int, *, move: bool
) -> tuple[int | None, DeviceError | None]:
    """The position read back, if there is one, and what is wrong, if anything."""
    try:
        reached = vici.go(link, target, address) if move else vici.position(link, address)
    except DeviceError as error:
        link.close()
        return None, error
    if reached != target:
        return reached, DeviceError(f"it was sent to position {target} but is at {reached}")
    return reached, None


def _seconds(port: Port) -> float:
    return port.duration.total_seconds() if port.duration else 0.0
