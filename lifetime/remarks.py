"""What a reader must know about the runs before trusting their numbers."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from trapcard.common.arrays import Array
from trapcard.common.units import duration
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits.ranking import NEGLIGIBLE, OVERDRIVE, Effect
from trapcard.lifetime.circuits.statistics import within
from trapcard.lifetime.circuits.telegraph import capture_slope
from trapcard.lifetime.results import Age
from trapcard.modelcards.phrases import some_of
from trapcard.physics.telegraph import RtnLaw

#: ngspice prints a measure to six or seven digits.
_PRINTED = 3e-6
#: An error above the first share of an effect hides it. One above the second share of the value is
#: more than the simulator's tolerances explain. Both were chosen.
_RESOLVED, _ERRATIC = 0.1, 0.01


def on_failures(ages: Sequence[Age]) -> Iterator[str]:
    """Failed samples are most likely the extreme ones."""
    for age in (age for age in ages if age.failures):
        cause = Counter(failure.cause for failure in age.failures).most_common(1)[0][0]
        yield (
            f"at {duration(age.time)}, {len(age.failures)} of {len(age.values)} samples failed "
            f"({cause}). They count against the yield; mean, sigma and quantiles lack them, "
            "and so may look too good"
        )


def on_lacking_measures(setup: AgingSetup, has_waveforms: bool) -> Iterator[str]:
    """What a bench that only plots gets instead."""
    if setup.baseline.measures.places:
        return
    if has_waveforms:
        instead = "its waveforms are compared, with no samples"
    elif setup.baseline.waveforms:
        instead = "only the shifts are given: the mean aged circuit fails, and has no waveforms"
    else:
        instead = "only the shifts are given"
    yield f"the netlist has no .meas and prints no value, so {instead}. --measure adds one"


def on_measures(age: Age, unshifted: Array) -> Iterator[str]:
    """`unshifted` should equal fresh. Where it does not, that is the simulator's own error."""
    for (name, measure), again in zip(age.measures.items(), unshifted.tolist(), strict=True):
        if measure.fresh is None:
            yield f"{name} fails in the fresh circuit"
        elif measure.nominal is None:
            yield f"{name} fails in the mean aged circuit"
        else:
            effect = max(abs(measure.nominal - measure.fresh), measure.aging_sigma or 0)
            error = max(abs(again - measure.fresh), _PRINTED * abs(measure.fresh))
            if error > _ERRATIC * abs(measure.fresh) and error > _RESOLVED * effect:
                yield (
                    f"{name} moves by {error:.2g} with no shift at all, so its forecast is not "
                    "reliable. It may start from an unstable balance, which .ic can tip"
                )
            elif 0 < _RESOLVED * effect < error:
                yield (
                    f"{name} changes by only {effect:.2g}, and the simulator's own error is about "
                    f"{error:.1g}. A shorter time step or a smaller reltol may resolve it"
                )


def on_yields(age: Age) -> Iterator[str]:
    """A yield's interval is that of sampling, which says too little if the mean is less certain."""
    for chips, (name, measure) in zip(age.chips, age.measures.items(), strict=True):
        ends = [end for end in measure.nominal_interval if end is not None]
        low, high = measure.yield_interval
        if not ends or measure.nominal is None or low is None or high is None:
            continue
        moved = (chips.aged + end - measure.nominal for end in ends)
        yields = sorted(float(within(own, chips.limits).mean()) for own in moved)
        if yields[0] < low or yields[-1] > high:
            yield (
                f"the interval of {name}'s yield is that of sampling alone. At the ends of the "
                f"cards' 95% interval, it would be about {yields[0]:.0%} and {yields[-1]:.0%}"
            )


def _rtn_assumptions(law: RtnLaw) -> str:
    missing = "traps faster than the traces' sampling are missing"
    measured = {"bias": law.follows_bias, "temperature": law.follows_temperature}
    if assumed := [name for name, is_measured in measured.items() if not is_measured]:
        return (
            f"RTN was measured at one {' and '.join(assumed)}. That its rates follow "
            f"{'these' if len(assumed) > 1 else 'this'} as the BTI defects' do is assumed, and "
            + missing
        )
    return f"RTN follows the measured traps' mean dependence, also beyond their biases; {missing}"


def on_randomness(setup: AgingSetup, is_random: bool, rtn: bool, samples: int) -> Iterator[str]:
    """What else is in the spread."""
    if is_random and samples:
        yield (
            "the netlist draws random numbers of its own. Each sample is one such chip, fresh and "
            "aged, and its change counts from its own fresh value. Fresh is the mean of the chips"
        )
    elif is_random:
        yield "the netlist draws random numbers of its own, and fresh and nominal are one draw"
    if any("trnoise" in s.text.lower() for s in setup.circuit.netlist.statements):
        yield "ngspice's trnoise may ignore the seed, so another run may give other numbers"
    if rtn:
        laws = {model: law for model, card in setup.cards.items() if (law := card.rtn_law())}
        yield from dict.fromkeys(map(_rtn_assumptions, laws.values()))
        for model, family in setup.families.items():
            if family.law.voltage_exponent and model in laws and not laws[model].follows_bias:
                yield (
                    f"{model}: voltage acts on the number of its BTI defects, so the capture rate "
                    f"of its RTN traps is assumed to rise as exp({capture_slope(family.law):.3g} "
                    "Vgs/V), which would age it about alike"
                )
        if quiet := [model for model, card in setup.cards.items() if not card.rtn_law()]:
            yield f"these have no RTN, as their cards have none: {some_of(quiet)}"


def on_ranking(age: Age, ranking: Mapping[str, Sequence[Effect]]) -> Iterator[str]:
    """A large circuit is not ranked whole."""
    aged = sum(d.mean_dvt + OVERDRIVE * d.mean_dbeta > NEGLIGIBLE for d in age.devices.values())
    if ranking and (ranked := len(next(iter(ranking.values())))) < aged:
        yield (
            f"only the {ranked} of {aged} aged transistors that the samples point at were ranked, "
            "so one that matters may be missing. --rank takes more"
        )
