"""The charge-based model of the channel, with n-type signs.

docs/methods-dc.md gives the equations. At a small drain bias, and with the second-order parameters
at their defaults, they are (1) and (2) of Tataridou, Ghibaudo and Theodorou, IEEE Trans. Electron
Devices 67(11), 2020. The second-order terms are empirical. Charges are per area and divided by
Cox, so they are in volts.

Both channel.j2 templates hold the same equations, under the names that docs/glossary.md lists.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from trapcard.common.arrays import Array, Values
from trapcard.physics.constants import thermal_voltage

#: How far the body law is rounded where forward bias cancels the surface potential, as a share of
#: that potential. The value was chosen; the templates hold it too.
_BODY_ROUNDING = 0.1
#: Newton's method for the series resistance needs a few steps. This only bounds the loop.
_MAX_NEWTON_STEPS = 60
#: The relative change of the current over which that method takes its derivative.
_NEWTON_PROBE = 1e-6
#: Its relative tolerance, which is tight because fits take differences of the result.
_CURRENT_TOLERANCE = 1e-11
#: The step of small-signal derivatives [V]. It is well under kT/q even at 4 K (0.3 mV).
_VOLTAGE_STEP = 1e-5
#: Values of Vg - Vt [V] that bracket a current: 5 mV apart at threshold, and reaching from -75 V to
#: 200 V, which covers any oxide.
_TRIAL_OVERDRIVES = 0.05 * np.sinh(np.linspace(-8, 9, 171))
#: The tolerance of a gate voltage [V], which moves the current by under 0.1% even at 4 K.
_GATE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Shape:
    """Fixed voltages of the model [V]. Fitting them gains little and spoils interpolation.

    Attributes
    ----------
    q_least : charge below which the cold mobility stops falling
    q_ldd : charge at which the resistance of a drain extension has halved
    v_abs : rounding of |Vds|
    v_sat : drain bias at which the saturation terms are half on
    v_clm : onset of channel-length modulation
    v_body : surface potential in the square-root body law
    """

    q_least: float = 1e-4
    q_ldd: float = 1.0
    v_abs: float = 0.02
    v_sat: float = 0.2
    v_clm: float = 0.3
    v_body: float = 0.8


SHAPE = Shape()


@dataclass(frozen=True)
class Channel:
    """One device's parameters, whose units and meanings are in `parameters.CHANNEL`.

    Arrays broadcast against the bias. The equations call an instance `p`, so ``p.vt`` here is
    ``p_vt`` in the rendered models.
    """

    vt: Values
    n: Values
    beta: Values
    theta10: Values = 0.0
    theta2: Values = 0.0
    c: Values = 0.0
    dibl: Values = 0.0
    ksat: Values = 0.0
    clm: Values = 0.0
    bulk: Values = 0.0
    n_drain: Values = 0.0
    c_drain: Values = 0.0
    body1: Values = 0.0
    body2: Values = 0.0
    n_body: Values = 0.0
    mu_body: Values = 0.0
    dibl_body: Values = 0.0
    t_tail: Values = 0.0
    q_coulomb: Values = 0.0
    qc: Values = 0.09
    c_hump: Values = 0.0
    theta_ldd: Values = 0.0
    c_source: Values = 0.0


@dataclass(frozen=True)
class Ends:
    """The charges at the two ends of the channel, and the bias terms that went into them.

    Attributes
    ----------
    qs, qd : inversion charge at the source and at the drain [V]
    n : ideality factor at this bias
    phi : thermal voltage, with the band tail [V]
    slope : n phi, the gate voltage per e-fold of charge in weak inversion [V]
    saturation : rises from 0 to 1 with the drain bias
    body_root : the body bias under the square-root law [V]
    """

    qs: Array
    qd: Array
    n: Array
    phi: Values
    slope: Array
    saturation: Values
    body_root: Array


def channel_ends(
    p: Channel, vg: Values, vd: Values, vs: Values, vb: Values, temperature: Values
) -> Ends:
    """The inversion charge at each end of the channel, without series resistance.

    At an end of potential V it is ``q = n phi omega((Vg - Vt - n V) / (n phi))``, with Wright's
    omega function. That is exponential below threshold, and tends to the overdrive above it.

    Parameters
    ----------
    vg, vd, vs, vb : potentials of gate, drain, source and bulk [V]
    temperature : [K]
    """
    phi = thermal_voltage(np.sqrt(temperature**2 + p.t_tail**2))
    vds = vd - vs
    vds_squared = vds * vds
    vabs = vds_squared / np.sqrt(vds_squared + SHAPE.v_abs**2)
    saturation = vds_squared / (vds_squared + SHAPE.v_sat**2)
    # Whichever end is lower acts as the source.
    v_lower = (vd + vs - vabs) / 2
    vsb = v_lower - vb
    body_root = _square_root_law(vsb)

    n = p.n * np.exp(p.n_body * body_root + p.n_drain * saturation)
    slope = n * phi
    threshold = p.vt + (p.n - 1 + p.body1) * vsb + p.body2 * (body_root - vsb)
    drive = vg - v_lower - threshold + (p.dibl + p.dibl_body * body_root - n / 2) * vabs
    us = wrightomega((drive + n * vds / 2) / slope)
    ud = wrightomega((drive - n * vds / 2) / slope)
    qs, qd = slope * us, slope * ud
    return Ends(qs=qs, qd=qd, n=n, phi=phi, slope=slope, saturation=saturation, body_root=body_root)


def _square_root_law(vsb: Values) -> Array:
    """``2 v_body (sqrt(1 + vsb/v_body) - 1)`` [V], rounded so that any forward bias is allowed."""
    depth = 1 + vsb / SHAPE.v_body
    positive_depth = (depth + np.hypot(depth, _BODY_ROUNDING)) / (1 + np.hypot(1, _BODY_ROUNDING))
    body_root: Array = 2 * SHAPE.v_body * (np.sqrt(positive_depth) - 1)
    return body_root


def coulomb_loss(p: Channel, charge: Array) -> Array:
    """The Coulomb term of the mobility's attenuation, as the channel's `charge` [V] screens it.

    It is ``c / ((1 + x)^2 - c_hump x)`` with ``x = charge / qc``, an empirical form.
    """
    screening = charge / p.qc
    return p.c / ((1 + screening) ** 2 - p.c_hump * screening)


def _attenuation(p: Channel, ends: Ends, qm: Array, dq: Array, vds: Values) -> Array:
    """What scattering divides the mobility by: ``1 + coulomb + theta qm``, and a cryogenic term.

    `qm` and `dq` are the mean and the difference of the charges at the ends [V].
    """
    q_screen = qm + p.c_source * dq / 2 * vds / np.sqrt(vds * vds + SHAPE.v_abs**2)
    coulomb = coulomb_loss(p, q_screen) * np.exp(p.c_drain * ends.saturation)
    cryogenic = p.q_coulomb / (qm + SHAPE.q_least)
    theta = p.theta10 + p.theta2 * qm + p.theta_ldd / (1 + qm / SHAPE.q_ldd)
    return 1 + (coulomb + cryogenic) + theta * qm


class ChannelState(NamedTuple):
    """The channel at one bias, without series resistance.

    Attributes
    ----------
    ids : current from drain to source [A]
    noise_conductance : the density of its thermal noise, over 4kT [S]
    qm : mean of the charges at the two ends [V]
    """

    ids: Array
    noise_conductance: Array
    qm: Array


def channel_state(
    p: Channel, vg: Values, vd: Values, vs: Values, vb: Values, temperature: Values
) -> ChannelState:
    """The current of drift and diffusion, ``gain (qs - qd) (qm/n + phi)``, and its thermal noise.

    The gain is beta, less what scattering and velocity saturation take, and plus channel-length
    modulation. Every bias term is even in Vds except the charge difference, so exchanging source
    and drain reverses the current exactly, with continuous derivatives. The noise is that of an
    ideal long channel: the gain times the charge, averaged along the channel's length.

    Parameters
    ----------
    vg, vd, vs, vb : potentials of the gate, the channel's two ends and the bulk [V]
    temperature : [K]
    """
    ends = channel_ends(p, vg, vd, vs, vb, temperature)
    vds = vd - vs
    qm, dq = (ends.qs + ends.qd) / 2, ends.qs - ends.qd
    qm_eff = qm + ends.slope
    asymmetry = dq / (2 * qm_eff)

    attenuation = _attenuation(p, ends, qm, dq, vds)
    mobility = (1 + p.bulk * asymmetry**2) / (attenuation * np.exp(p.mu_body * ends.body_root))
    transport = dq * (qm / ends.n + ends.phi)
    # The current is limited against the larger charge, so it keeps rising with Vds.
    q_rms = np.sqrt(qm * qm + dq * dq / 4)
    speed_ratio = p.ksat * mobility * transport / (q_rms + 2 * ends.slope)
    clm_factor = 1 + p.clm * (np.sqrt(vds * vds + SHAPE.v_clm**2) - SHAPE.v_clm)
    gain = p.beta * mobility * clm_factor / np.sqrt(1 + speed_ratio * speed_ratio)

    ids = gain * transport
    noise_conductance = gain * (qm + dq * dq / (12 * qm_eff))
    return ChannelState(ids, noise_conductance, qm)


def inner_current(
    p: Channel, vg: Values, vd: Values, vb: Values, drop: Values, temperature: Values
) -> Array:
    """Channel current [A] when `drop` [V] falls across each of the two access resistances.

    The other parameters are those of `drain_current`.
    """
    return channel_state(p, vg, vd=vd - drop, vs=drop, vb=vb, temperature=temperature).ids


def drain_current(
    p: Channel, vg: Values, vd: Values, vb: Values, rsd: Values, temperature: Values
) -> Array:
    """Terminal current [A] of a channel with half of its series resistance on each side.

    Newton's method finds the current that the channel carries under that current's own voltage
    drop. It starts from ``Id0 / (1 + Rsd Id0/Vd)``, which is (6) of Tataridou et al.

    Parameters
    ----------
    vg, vd, vb : terminal voltages, from the source [V]
    rsd : source plus drain resistance [ohm]
    temperature : [K]
    """
    unloaded = inner_current(p, vg, vd, vb, 0.0, temperature)
    current: Array = unloaded / (1 + _ratio_or_zero(unloaded, vd) * rsd)
    for _ in range(_MAX_NEWTON_STEPS):
        drop = current * rsd / 2
        carried = inner_current(p, vg, vd, vb, drop, temperature)
        probed = inner_current(p, vg, vd, vb, drop * (1 - _NEWTON_PROBE), temperature)
        feedback = _ratio_or_zero(probed - carried, _NEWTON_PROBE * current)
        step = (carried - current) / (1 + np.maximum(feedback, 0))
        current = current + step
        if np.all(np.abs(step) <= _CURRENT_TOLERANCE * np.abs(current)):
            break
    return current


def _ratio_or_zero(numerator: Array, denominator: Values) -> Array:
    defined = np.asarray(denominator) != 0
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=defined)


@dataclass(frozen=True)
class OperatingPoint:
    """The small-signal state. Noise currents in the channel reach the terminals times ``gm / gm0``.

    Attributes
    ----------
    id : drain current [A]
    gm : transconductance at the terminals [S]
    gm0 : that of the channel alone, at its inner bias [S]
    noise_conductance : the channel's thermal noise, over 4kT [S]
    charge : mean of the charges at the two ends [V]
    ends : the charges at the ends
    inner_vd : drain bias inside the series resistance [V]
    resistor_conductance : that resistance's thermal noise as a current in the channel, over 4kT [S]
    """

    id: Array
    gm: Array
    gm0: Array
    noise_conductance: Array
    charge: Array
    ends: Ends
    inner_vd: Array
    resistor_conductance: Array


def operating_point(
    p: Channel, vg: Values, vd: Values, vb: Values, rsd: Values, temperature: Values
) -> OperatingPoint:
    """The small-signal state, by finite differences. The parameters are those of `drain_current`.

    The series resistance feeds back, and divides gm0 by ``1 + (gs + gd) Rsd/2``. Here gs and gd are
    the channel's conductances to a change at its source and at its drain.
    """
    step = _VOLTAGE_STEP
    current = drain_current(p, vg, vd, vb, rsd, temperature)
    drop = current * rsd / 2

    def moved(dvg: float = 0.0, dvd: float = 0.0, ddrop: float = 0.0) -> Array:
        source = drop + ddrop
        return channel_state(p, vg + dvg, vd - source + dvd, source, vb, temperature).ids

    state = channel_state(p, vg, vd - drop, drop, vb, temperature)
    drain_raised, less_drop = moved(dvd=step), moved(ddrop=-step)
    gm0 = (moved(dvg=step) - moved(dvg=-step)) / (2 * step)
    feedback = (less_drop - moved(ddrop=step)) / (2 * step) * rsd / 2
    gd = (drain_raised - state.ids) / step
    gs = (less_drop - drain_raised) / step
    return OperatingPoint(
        id=current,
        gm=gm0 / (1 + feedback),
        gm0=gm0,
        noise_conductance=state.noise_conductance,
        charge=state.qm,
        ends=channel_ends(p, vg, vd - drop, drop, vb, temperature),
        inner_vd=vd - 2 * drop,
        resistor_conductance=rsd / 2 * (gd**2 + gs**2),
    )


def gate_voltage(
    p: Channel, current: float, vd: float, vb: float, rsd: float, temperature: float
) -> float:
    """The lowest gate voltage [V] at which the device carries `current` [A]; NaN if none does.

    The other parameters are those of `drain_current`.
    """
    from scipy.optimize import brentq  # slow to load, and a forecast never needs it

    def excess(vg: Values) -> Array:
        return inner_current(p, vg, vd, vb, current * rsd / 2, temperature) / current - 1

    trials = p.vt + _TRIAL_OVERDRIVES
    first_above = int(np.argmax(excess(trials) > 0))
    if first_above == 0:  # no trial is above the current, or the lowest already is
        return np.nan
    low, high = trials[first_above - 1], trials[first_above]
    return float(brentq(lambda vg: float(excess(vg)), low, high, xtol=_GATE_TOLERANCE))
