"""An overview as text for a terminal, as JSON for a script, and as metrics for Prometheus."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pydantic_core import to_json

from lightkeeper.alerts.faults import minute, span
from lightkeeper.health.overview import Overview, SiteState
from lightkeeper.health.report import InstrumentReport, quantity
from lightkeeper.health.sites import GASES
from lightkeeper.hub import ledger
from lightkeeper.hub.ledger import Week
from lightkeeper.rounding import plus_minus
from qc.health import UNITS

_WEEKS_SHOWN = 12


def ago(time: datetime | None, now: datetime) -> str:
    if time is None:
        return "never"
    return f"{span(now - time)} {'ago' if (time - now).total_seconds() < 60 else 'ahead'}"


def verdict(view: Overview) -> str:
    count = len(set(view.alerts) - view.silenced)
    troubled = sum(site.in_trouble for site in view.sites)
    if not view.daemon.started:
        return f"The {view.kind} has not run yet"
    if count:
        return f"{count} open alert{'s' * (count > 1)}"
    if view.daemon.stopped:
        return f"The {view.kind} daemon has stopped"
    if troubled:
        return f"No word from {troubled} site{'s' * (troubled > 1)}"
    return "Needs a look" if view.daemon.problems else "All is well"


def as_text(view: Overview) -> str:
    running = "running" if view.daemon.running else "not running"
    lines = [f"{view.title}{' (simulated data)' * view.simulated}: {verdict(view)}"]
    lines += [f"{minute(view.time)}; daemon {running}"]
    lines += [f"Problem: {problem}" for problem in view.daemon.problems]
    if view.daemon.outbox or view.daemon.unsent:
        lines += [f"To send: {view.daemon.outbox or 0} points, {view.daemon.unsent} messages"]
    lines += ["", "Sites"]
    width = max(len(site.id) for site in view.sites)
    for site in view.sites:
        lines += _site_lines(site, width, view)
    lines += ["", "Alerts"] * bool(view.alerts)
    for alert in view.alerts:
        where = " ".join(filter(None, (alert.site, alert.instrument))) or "hub"
        marks = " (silenced)" * (alert in view.silenced) + " (recovering)" * alert.recovering
        lines += [
            f"  {where}: {alert.title}, since {minute(alert.since)}{marks}",
            f"    Seen: {alert.seen}. Expected: {alert.expected}.",
            f"    Try: {alert.advice}",
        ]
    spells = ledger.spells(view.daemon.weeks)
    lines += ["", "Weeks (totals in tonnes, ± 1σ)"] * bool(spells)
    if len(spells) > _WEEKS_SHOWN:
        lines += [f"  ({len(spells) - _WEEKS_SHOWN} earlier entries are in --json)"]
    for label, week in spells[-_WEEKS_SHOWN:]:
        lines += _week_lines(label, week)
    return "\n".join(lines)


def _site_lines(site: SiteState, width: int, view: Overview) -> Iterator[str]:
    latest = [trace[-1] for gas in GASES if (trace := site.news.trace(gas))]
    values = ", ".join(f"{hour.species} {quantity(hour.species, hour.mean)}" for hour in latest)
    age = f" in the hour that ended {ago(latest[0].end, view.time)}" if latest else "no good hour"
    yield f"  {site.id:{width}}  {site.state:10}  {site.news.problem or values + age}"
    if site.silence:
        yield f"    silenced until {minute(site.silence.until)}: {site.silence.reason}"
    if view.kind == "station" and site.news.report:
        for instrument in site.news.report.instruments:
            yield f"    {_instrument_line(instrument, view.time)}"


def _instrument_line(instrument: InstrumentReport, now: datetime) -> str:
    values = ", ".join(f"{name} {quantity(name, x)}" for name, x in instrument.values.items())
    parts = (f"last reading {ago(instrument.last_reading, now)}", values, instrument.link_problem)
    return f"{instrument.id}: {'; '.join(filter(None, parts))}"


def _week_lines(label: str, week: Week) -> Iterator[str]:
    yield f"  {label}  {week.state}{': ' * bool(week.note)}{week.note}"
    if week.summary and week.state == "done":
        for name, total in week.summary["totals"].items():
            posterior = plus_minus(total["posterior"], total["posterior_sigma"])
            prior = plus_minus(total["prior"], total["prior_sigma"])
            yield f"    {name}: {posterior} (prior {prior})"


def as_json(view: Overview) -> str:
    document = {
        "kind": view.kind,
        "title": view.title,
        "simulated": view.simulated,
        "time": view.time,
        "level": view.level,
        "running": view.daemon.running,
        "problems": view.daemon.problems,
        "outbox": view.daemon.outbox,
        "unsent_messages": view.daemon.unsent,
        "sites": [_site_json(site) for site in view.sites],
        "alerts": [
            alert.model_dump() | {"silenced": alert in view.silenced} for alert in view.alerts
        ],
        "weeks": [
            {
                "week": week.window.name,
                "start": week.window.start,
                "end": week.window.end,
                "state": week.state,
                "reason": week.reason,
                "coverage": week.coverage,
                "summary": week.summary,
            }
            for week in view.daemon.weeks
        ],
    }
    return to_json(document, indent=2, inf_nan_mode="null").decode()


def _site_json(site: SiteState) -> dict[str, Any]:
    news = site.news
    return {
        "id": site.id,
        "state": site.state,
        "problem": news.problem,
        "heard": news.heard,
        "silence": site.silence,
        "latest": {gas: trace[-1]._asdict() for gas in GASES if (trace := news.trace(gas))},
        "instruments": news.report.instruments if news.report else [],
    }


_METRICS = {
    "level": "0 if all is well, 1 if something wants a look, 2 if something wants action.",
    "daemon_running": "Whether the daemon of this station or hub runs.",
    "simulated": "Whether the data is simulated.",
    "alerts_open": "The number of open alerts that are not silenced.",
    "alert": "An open alert: 1, or 0 while it is silenced.",
    "outbox_points": "Points that wait for InfluxDB.",
    "unsent_messages": "Alert messages that wait to be sent.",
    "site_healthy": "Whether a site is free of faults.",
    "site_heard_timestamp_seconds": "When a site last gave a sign of life.",
    "hourly_mean": "The last good hourly mean.",
    "disk_free_bytes": "Free space at a station.",
    "reading_timestamp_seconds": "When an instrument last gave a reading.",
    "weeks": "The number of weeks in each state.",
    "chi2": "The chi2 of the latest week that is done.",
    "emissions_tonnes": "The totals of the latest week that is done.",
}


def as_metrics(view: Overview) -> str:
    """Prometheus's text format 0.0.4, in which the samples of one metric stand together."""
    samples: dict[str, list[str]] = {name: [] for name in _METRICS}
    for name, labels, value in _samples(view):
        pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
        samples[name].append(f"lightkeeper_{name}{f'{{{pairs}}}' if pairs else ''} {float(value)}")
    lines = []
    for name, found in samples.items():
        head = [f"# HELP lightkeeper_{name} {_METRICS[name]}", f"# TYPE lightkeeper_{name} gauge"]
        lines += head + found if found else []
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


_Sample = tuple[str, dict[str, str], float]


def _samples(view: Overview) -> Iterator[_Sample]:
    yield "level", {}, view.level
    yield "daemon_running", {}, view.daemon.running
    yield "simulated", {}, view.simulated
    yield "alerts_open", {}, len(set(view.alerts) - view.silenced)
    yield "outbox_points", {}, view.daemon.outbox or 0
    yield "unsent_messages", {}, view.daemon.unsent
    for alert in view.alerts:
        labels = {"check": alert.check, "site": alert.site, "instrument": alert.instrument}
        yield "alert", labels, alert not in view.silenced
    for site in view.sites:
        yield from _site_samples(site)
    if view.kind == "hub":
        for state in ("done", "waiting", "running", "failed"):
            yield "weeks", {"state": state}, sum(week.state == state for week in view.daemon.weeks)
    for summary in [week.summary for week in view.daemon.weeks if week.state == "done"][-1:]:
        assert summary is not None
        yield "chi2", {}, summary["chi2"]
        for name, total in summary["totals"].items():
            for estimate in ledger.TOTALS:
                labels = {"species": view.species, "component": name, "estimate": estimate}
                yield "emissions_tonnes", labels, total[estimate]


def _site_samples(site: SiteState) -> Iterator[_Sample]:
    here, news = {"site": site.id}, site.news
    yield "site_healthy", here, not site.in_trouble
    if news.heard:
        yield "site_heard_timestamp_seconds", here, news.heard.timestamp()
    for gas in GASES:
        if trace := news.trace(gas):
            yield "hourly_mean", here | {"species": gas, "unit": UNITS[gas]}, trace[-1].mean
    if news.report:
        yield "disk_free_bytes", here, news.report.disk_free_gb * 1e9
        for each in news.report.instruments:
            if each.last_reading:
                labels = here | {"instrument": each.id}
                yield "reading_timestamp_seconds", labels, each.last_reading.timestamp()
