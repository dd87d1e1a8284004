"""Reconnections: from some slot on, the evidence is for other phases than before.

Cumulative sums over all meters at once nominate and date a change. River's Page-Hinkley detector then runs over the
nominee's per-slot evidence and decides. An outage or a tap change moves all predictions alike, and is no evidence.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.auto.corrections import Move
from phasewatch.auto.fit import Fit
from phasewatch.auto.traces import Series, Traces, traces
from phasewatch.results import PHASES

ALARM = 14.0
"""The log-likelihood that the new phase must gain."""
NOMINATE = 10.0
"""And the old one must have had, before."""
# Residuals are judged by Student's t, and no quarter hour counts for more than this: a large load that no witness
# sees can mislead for hours.
FREEDOM = 6.0
MOST_PER_SLOT = 2.0
# A moved meter misleads those that lean on it more than this. They wait until it has been corrected.
LEANING = 0.03


@dataclass(frozen=True)
class _Nominee:
    strength: float
    channels: IntArray
    move: Move


def recent_doubt(fit: Fit, series: Series, slot_s: int) -> FloatArray:
    """Per meter: the largest log-likelihood that the newest slots give to another option than the estimate."""
    sample = fit.cohort.sample
    doubt = np.zeros(len(sample.is_box))
    for batch in traces(fit, series, ~fit.foreign[sample.meter]):
        evidence = _evidence(fit, batch, slot_s)
        chosen = (batch.options == fit.solution.phase[batch.members][:, None]).all(axis=2).argmax(axis=1)
        against = evidence - evidence[np.arange(len(chosen)), chosen][:, None]
        doubt[sample.meter[batch.members[:, 0]]] = np.cumsum(against[..., ::-1], axis=2).max(axis=(1, 2), initial=0)
    return doubt


def find_moves(fit: Fit, series: Series, slot_s: int) -> list[Move]:
    """The clearest moves. Look again once they are corrected."""
    precision = fit.solution.kriging.precision
    scale = np.sqrt(np.diag(precision))
    moves: list[Move] = []
    leaning = np.zeros(len(scale))
    for nominee in sorted(_nominees(fit, series, slot_s), key=lambda nominee: -nominee.strength):
        if leaning[nominee.channels].max() <= LEANING:
            moves.append(nominee.move)
        leaning += np.abs(precision[nominee.channels] / scale[nominee.channels, None] / scale).max(axis=0)
    return moves


def _nominees(fit: Fit, series: Series, slot_s: int) -> Iterator[_Nominee]:
    sample = fit.cohort.sample
    for batch in traces(fit, series, ~fit.foreign[sample.meter]):
        evidence = _evidence(fit, batch, slot_s)
        before = np.cumsum(evidence, axis=2)
        after = before[..., -1:] - before
        gain = before.max(axis=1) + after.max(axis=1) - before[..., -1].max(axis=1, keepdims=True)
        for k in np.flatnonzero(gain.max(axis=1) > NOMINATE):
            last = int(gain[k].argmax())
            old, new = before[k, :, last].argmax(), after[k, :, last].argmax()
            if _alarm(evidence[k, new] - evidence[k, old], last + 1):
                name = fit.cohort.meters[sample.meter[batch.members[k, 0]]].device.name
                was, now = ("".join(PHASES[p] for p in fit.solution.names[batch.options[k, o]]) for o in (old, new))
                move = Move(device=name, slot=series.first + last + 1, before=was, after=now)
                yield _Nominee(float(gain[k, last]), batch.members[k], move)


def _alarm(evidence: FloatArray, split: int) -> bool:
    """Whether the evidence for the new phase, negative at first, turns round."""
    from river.drift import PageHinkley  # takes a second to load, and most areas never need it

    # The detector adds up the excess over its running mean, less `delta`. This `delta` puts that level at zero, where
    # both phases are equally likely. Zeros are gaps.
    old = evidence[:split][evidence[:split] != 0]
    detector = PageHinkley(min_instances=1, delta=-old.mean(), threshold=ALARM, alpha=1.0, mode="up")
    for slot in np.flatnonzero(evidence):
        detector.update(float(evidence[slot]))
        if detector.drift_detected and slot >= split:
            return True
    return False


def _evidence(fit: Fit, batch: Traces, slot_s: int) -> FloatArray:
    """(meters, options, slots): each slot's log-likelihood, against that of its best option; zero in gaps."""
    variance = fit.solution.kriging.scales.noise[batch.members].mean(axis=1)
    residual = batch.residual
    if residual.shape[2] == 3:
        residual = residual - residual.mean(axis=2, keepdims=True)
    squares = (residual**2).sum(axis=2)
    squares[np.broadcast_to(np.isnan(batch.measured).any(axis=1)[:, None], squares.shape)] = 0
    log_likelihood = -(FREEDOM + 1) / 2 * np.log1p(squares / (FREEDOM * variance[:, None, None]))
    most = MOST_PER_SLOT * min(slot_s / 900, 1)
    return np.maximum(log_likelihood - log_likelihood.max(axis=1, keepdims=True), -most)
