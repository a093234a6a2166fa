"""What a round of checks ends with, at a station and at a hub alike."""

import logging
import shutil
from pathlib import Path

from lightkeeper.alerts import messages
from lightkeeper.alerts.faults import Fault, Findings, Subject
from lightkeeper.alerts.sending import heartbeat
from lightkeeper.config.alerts import AlertSettings
from lightkeeper.errors import UserError
from lightkeeper.store import Store, status

log = logging.getLogger(__name__)

DELIVERY = "delivery"
"""The key in the store's status that says why messages or the heartbeat do not get out."""

_MARGIN = 0.8


def speak(store: Store, settings: AlertSettings) -> None:
    """Send the messages that wait, then the heartbeat. A failure is logged once, not each round."""
    problems = []
    try:
        problems += messages.deliver(store, settings)
    except UserError as error:
        problems.append(str(error))
    try:
        if settings.heartbeat:
            heartbeat(settings.heartbeat)
    except UserError as error:
        problems.append(str(error))
    problem = "; ".join(problems) or None
    if problem and problem != status.get(store, DELIVERY):
        log.warning("%s; it will be tried again", problem)
    status.put(store, DELIVERY, problem)


def weigh(findings: Findings, subject: Subject, ratio: float, fault: Fault) -> None:
    """Note `fault` if a figure is over its limit: `ratio` is the one divided by the other.

    A figure just under its limit clears nothing, so one that hovers there does not flap.
    """
    if ratio > 1:
        findings.faults.setdefault(subject, fault)
    elif ratio > _MARGIN:
        findings.unjudged.add(subject)


def free_gb(folder: Path) -> float:
    return shutil.disk_usage(folder).free / 1e9


def check_disk(findings: Findings, site: str, folder: Path, least_gb: float) -> None:
    free = free_gb(folder)
    fault = Fault(f"{free:.2f} GB free", f"at least {least_gb:g} GB")
    weigh(findings, Subject("disk", site), least_gb / max(free, 1e-9), fault)
