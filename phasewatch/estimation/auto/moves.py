"""Reconnections: from some slot on, the evidence is for other phases than before.

Cumulative sums over all meters at once nominate and date a change. River's Page-Hinkley detector then runs over the
nominee's per-slot evidence and decides. An outage or a tap change moves all predictions alike, and is no evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.estimation.auto.corrections import Move
from phasewatch.estimation.auto.fit import Fit
from phasewatch.estimation.auto.odds import log_sum_exp
from phasewatch.estimation.auto.traces import RECENT_S, Series, Traces, traces
from phasewatch.model.results import PHASES
from phasewatch.settings import DAY_S, Settings

ALARM = 17.0
"""The log-likelihood that the new phase must gain. It is tried from every slot of a month, so it is set high."""
NOMINATE = 13.0
"""What the old phase must have had before it."""
MOVES_PER_DAY = 1e-5
"""For one meter, before any evidence."""
# A large load that no witness sees can mislead for hours. So residuals are judged by Student's t, one slot counts for
# only so much, and the clearest meter gains only so much in an hour.
FREEDOM = 10.0
MOST_PER_SLOT = 2.5
MOST_PER_HOUR = 2.5
BLOCK_S = 6 * 3600
# A moved meter misleads those that lean on it more than this. They wait until it has been corrected.
LEANING = 0.03
_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""


@dataclass(frozen=True)
class _Nominee:
    strength: float
    channels: IntArray
    move: Move


class Scan:
    """One pass over the slots of `series`, for the meters that `fit` judges."""

    def __init__(self, fit: Fit, series: Series, settings: Settings, nominate: bool) -> None:
        self._fit, self._first, self._settings = fit, series.first, settings
        sample = fit.cohort.sample
        self.dissent = np.zeros(len(sample.is_box))
        """Per meter: the most that the slots from any time on favour another option than the estimate."""
        self.odds = np.zeros(len(sample.is_box))
        """Per meter: the odds that this is a move, however far from an alarm."""
        self._nominees: list[_Nominee] = []
        for batch in traces(fit, series, ~fit.other_supply[sample.meter]):
            evidence = self._evidence(batch)
            self._weigh_dissent(batch, evidence)
            if nominate:
                self._nominate(batch, evidence)

    @property
    def nominees(self) -> set[str]:
        return {nominee.move.device for nominee in self._nominees}

    def moves(self, among: set[str]) -> list[Move]:
        """The clearest moves of these devices. Scan again once they are corrected."""
        precision = self._fit.solution.kriging.precision
        scale = np.sqrt(np.diag(precision))
        moves, leaning = [], np.zeros(len(scale))
        for nominee in sorted(self._nominees, key=lambda nominee: -nominee.strength):
            if nominee.move.device not in among:
                continue
            if leaning[nominee.channels].max() <= LEANING:
                moves.append(nominee.move)
            leaning += np.abs(precision[nominee.channels] / scale[nominee.channels, None] / scale).max(axis=0)
        return moves

    def _evidence(self, batch: Traces) -> FloatArray:
        """(meters, options, slots): each slot's log-likelihood against that of its best option; zero in gaps."""
        variance = self._fit.solution.noise[batch.members].mean(axis=1)
        present = np.isfinite(batch.measured).all(axis=1)
        squares = np.einsum("mows,mows->mos", batch.residual, batch.residual)
        if batch.members.shape[1] == 3:  # what the three channels share says nothing of their order
            squares -= batch.residual.sum(axis=2) ** 2 / 3
        penalty = (FREEDOM + 1) / 2 * np.log1p(squares * (present / (FREEDOM * variance[:, None]))[:, None])
        evidence = np.maximum(penalty.min(axis=1, keepdims=True) - penalty, -MOST_PER_SLOT)
        hours = np.maximum(present.sum(axis=1), 1) * self._settings.slot_s / 3600
        pace = -evidence.sum(axis=(1, 2)) / (evidence.shape[1] - 1) / hours
        return np.asarray(evidence / np.maximum(pace / MOST_PER_HOUR, 1)[:, None, None])

    def _weigh_dissent(self, batch: Traces, evidence: FloatArray) -> None:
        count, options, slots = evidence.shape
        if not slots:
            return
        chosen = (batch.options == self._fit.solution.phase[batch.members][:, None]).all(axis=2).argmax(axis=1)
        others = (chosen[:, None] + np.arange(1, options)) % options
        rows = np.arange(count)[:, None]
        since = np.cumsum((evidence[rows, others] - evidence[rows, chosen[:, None]])[..., ::-1], axis=2)
        since = np.clip(since.reshape(count, -1), -50, 50)
        meters = self._fit.cohort.sample.meter[batch.members[:, 0]]
        self.dissent[meters] = since.max(axis=1)
        self.odds[meters] = MOVES_PER_DAY * self._settings.slot_s / DAY_S / (options - 1) * np.exp(log_sum_exp(since))

    def _nominate(self, batch: Traces, evidence: FloatArray) -> None:
        fit, before = self._fit, np.cumsum(evidence, axis=2)
        recent = self._settings.slots(RECENT_S)
        after = before[..., -1:] - before
        gain = before.max(axis=1) + after.max(axis=1) - before[..., -1:].max(axis=1)
        for k in np.flatnonzero(gain.max(axis=1, initial=0) > NOMINATE):
            last = int(gain[k].argmax())
            old, new = before[k, :, last].argmax(), after[k, :, last].argmax()
            if _alarm(evidence[k, new] - evidence[k, old], last + 1, self._settings.slots(BLOCK_S)):
                name = fit.cohort.meters[fit.cohort.sample.meter[batch.members[k, 0]]].device.name
                was, now = ("".join(PHASES[p] for p in fit.solution.names[batch.options[k, o]]) for o in (old, new))
                squares = (batch.residual[k, old] ** 2).mean(axis=0)
                slot = _onset(np.where(np.isfinite(batch.measured[k]).all(axis=0), squares, np.nan), last + 1, recent)
                move = Move(device=name, slot=self._first + slot, before=was, after=now)
                self._nominees.append(_Nominee(float(gain[k, last]), batch.members[k], move))


def _onset(squares: FloatArray, split: int, recent: int) -> int:
    """The slot, at most `recent` before `split`, from which the old phase's squared residual is far over its usual.

    The phases also differ in their mean voltage. Until that step has left the trailing mean, neither phase fits.
    """
    variance = np.nanmedian(squares[:split]) / _MEDIAN_SQUARE + 1e-12
    excess = np.nan_to_num(np.minimum(squares[max(split - recent, 0) : split] / variance, 9) - 2)
    return split - int(np.append(0, np.cumsum(excess[::-1])).argmax())


def scan_area(fits: Sequence[Fit], series: Series, settings: Settings, nominate: bool) -> list[Scan]:
    """A scan for each fit, and then a second one for each without a grid.

    Homes that are moved together keep predicting each other, and a learned prior takes them for a branch of their
    own. They show against the boxes alone.
    """
    views = [*fits, *(fit.by_the_boxes() for fit in fits if not fit.on_grid)]
    return [Scan(view, series, settings, nominate) for view in views]


def _alarm(evidence: FloatArray, split: int, block: int) -> bool:
    """Whether the evidence for the new phase, negative before `split`, turns round."""
    from river.drift import PageHinkley  # takes a second to load, and most areas never need it

    # True log-likelihood ratios for a wrong phase have exponentials that average one at most, which is what bounds
    # the false alarms. Those of a meter that the model fits badly are discounted until they do.
    longer = max(evidence[:split], -evidence[split:], key=np.count_nonzero)
    blocks = np.add.reduceat(longer, np.arange(0, len(longer), block))
    discounts = np.linspace(0, 1, 21)
    sound = np.exp(discounts[:, None] * blocks[blocks != 0]).mean(axis=1) <= 1
    evidence = evidence * discounts[sound].max()
    if evidence[:split].sum() > -NOMINATE:
        return False
    # The detector adds up each value's excess over the running mean, less `delta`. This `delta` puts that level at
    # zero, where both phases are equally likely. Zeros are gaps.
    usual = evidence[:split].sum() / np.count_nonzero(evidence[:split])
    detector = PageHinkley(min_instances=1, delta=-usual, threshold=ALARM, alpha=1.0, mode="up")
    for slot in np.flatnonzero(evidence):
        detector.update(float(evidence[slot]))
        if detector.drift_detected and slot >= split:
            return True
    return False
