"""The charge-based channel model, for n-type signs. docs/methods-dc.md gives the equations.

templates/spice/channel.j2 holds the same equations under the same names.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import wrightomega

from trapcard.common.arrays import Array, Values
from trapcard.physics.constants import thermal_voltage


@dataclass(frozen=True)
class Shape:
    """Fixed voltages (V) of the model. Fitting them gains little and spoils interpolation."""

    q_least: float = 1e-4  # charge below which the cold mobility stops falling
    q_ldd: float = 1.0  # charge at which the resistance of a drain extension has halved
    v_abs: float = 0.02  # rounding of |Vds|
    v_sat: float = 0.2  # drain bias at which saturation terms are half on
    v_clm: float = 0.3  # onset of channel-length modulation
    v_body: float = 0.8  # surface potential in the square-root body law


SHAPE = Shape()


@dataclass(frozen=True)
class Channel:
    """The parameters of `parameters.CHANNEL` for one device. Arrays broadcast against the bias."""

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
    """The charges (V) at the source and drain ends, and the bias terms that went into them.

    `saturation` rises from 0 to 1 with the drain bias, and `root` (V) is the body bias under the
    square-root law.
    """

    qs: Array
    qd: Array
    n: Array
    phi: Values
    saturation: Values
    root: Array


def channel_ends(
    p: Channel, vg: Values, vd: Values, vs: Values, vb: Values, temperature: Values
) -> Ends:
    """The inversion charge over Cox at each end of the bare channel."""
    phi = thermal_voltage(np.sqrt(temperature**2 + p.t_tail**2))
    vds = vd - vs
    vds2 = vds * vds
    vabs = vds2 / np.sqrt(vds2 + SHAPE.v_abs**2)
    sat = vds2 / (vds2 + SHAPE.v_sat**2)
    vlow = (vd + vs - vabs) / 2
    vsb = vlow - vb
    # The square root's argument stays positive under any forward bias.
    depth = 1 + vsb / SHAPE.v_body
    root = 2 * SHAPE.v_body * (np.sqrt((depth + np.hypot(depth, 0.1)) / (1 + np.hypot(1, 0.1))) - 1)

    n = p.n * np.exp(p.n_body * root + p.n_drain * sat)
    vth = p.vt + (p.n - 1 + p.body1) * vsb + p.body2 * (root - vsb)
    drive = vg - vlow - vth + (p.dibl + p.dibl_body * root - n / 2) * vabs
    slope = n * phi
    qs = slope * wrightomega((drive + n * vds / 2) / slope)
    qd = slope * wrightomega((drive - n * vds / 2) / slope)
    return Ends(qs, qd, n, phi, sat, root)


def coulomb_loss(p: Channel, charge: Array) -> Array:
    """The loss of mobility near threshold, as the channel's `charge` (V) screens it."""
    screening = charge / p.qc
    return p.c / ((1 + screening) ** 2 - p.c_hump * screening)


def channel_state(
    p: Channel, vg: Values, vd: Values, vs: Values, vb: Values, temperature: Values
) -> tuple[Array, Array, Array]:
    """Current (A), thermal-noise conductance (S) and mean charge (V) of the bare channel.

    Every bias term is even in Vds except the charge difference, so exchanging source and drain
    reverses the current exactly, with continuous derivatives. The noise density is 4kT times the
    conductance.
    """
    ends, vds = channel_ends(p, vg, vd, vs, vb, temperature), vd - vs
    n, phi, slope, vds2 = ends.n, ends.phi, ends.n * ends.phi, vds * vds
    qm, dq = (ends.qs + ends.qd) / 2, ends.qs - ends.qd

    screening = qm + p.c_source * dq / 2 * vds / np.sqrt(vds2 + SHAPE.v_abs**2)
    coulomb = coulomb_loss(p, screening) * np.exp(p.c_drain * ends.saturation)
    coulomb = coulomb + p.q_coulomb / (qm + SHAPE.q_least)
    theta = p.theta10 + p.theta2 * qm + p.theta_ldd / (1 + qm / SHAPE.q_ldd)
    attenuation = (1 + coulomb + theta * qm) * np.exp(p.mu_body * ends.root)
    mobility = (1 + p.bulk * (dq / (2 * (qm + slope))) ** 2) / attenuation
    flow = dq * (qm / n + phi)
    # The current is limited against the larger charge, so it keeps rising with Vds.
    speed = p.ksat * mobility * flow / (np.sqrt(qm * qm + dq * dq / 4) + 2 * slope)
    length = 1 + p.clm * (np.sqrt(vds2 + SHAPE.v_clm**2) - SHAPE.v_clm)
    gain = p.beta * mobility * length / np.sqrt(1 + speed * speed)
    return gain * flow, gain * (qm + dq * dq / (12 * (qm + slope))), qm


def inner_current(
    p: Channel, vg: Values, vd: Values, vb: Values, drop: Values, temperature: Values
) -> Array:
    """Channel current (A) when `drop` volts fall across each of the two access resistances."""
    return channel_state(p, vg, vd - drop, drop, vb, temperature)[0]


def drain_current(
    p: Channel, vg: Values, vd: Values, vb: Values, rsd: Values, temperature: Values
) -> Array:
    """Terminal current (A) with `rsd`/2 ohms on each side and the source at ground."""
    free = inner_current(p, vg, vd, vb, 0.0, temperature)
    conductance = np.divide(free, vd, out=np.zeros_like(free), where=np.asarray(vd) != 0)
    current: Array = free / (1 + conductance * rsd)
    for _ in range(60):
        here = inner_current(p, vg, vd, vb, current * rsd / 2, temperature)
        beside = inner_current(p, vg, vd, vb, current * rsd / 2 * (1 - 1e-6), temperature)
        loading = np.divide(beside - here, 1e-6 * current, np.zeros_like(here), where=current != 0)
        step = (here - current) / (1 + np.maximum(loading, 0))
        current = current + step
        if np.all(np.abs(step) <= 1e-11 * np.abs(current)):
            break
    return current


@dataclass(frozen=True)
class OperatingPoint:
    """Small-signal state. Channel noise currents reach the terminals times ``gm / gm0``.

    `inner_vd` is the drain bias inside the series resistance, and `resistor_conductance` (S) gives
    that resistance's thermal noise as a current in the channel.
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
    """Current, terminal gm, and the channel's own gm0 at its inner bias."""
    step = 1e-5
    current = drain_current(p, vg, vd, vb, rsd, temperature)
    drop = current * rsd / 2

    def inner(gate: float, side: float) -> Array:
        return inner_current(p, vg + gate, vd, vb, drop + side, temperature)

    gm0 = (inner(step, 0) - inner(-step, 0)) / (2 * step)
    loading = (inner(0, -step) - inner(0, step)) / (2 * step) * rsd / 2
    _, conductance, charge = channel_state(p, vg, vd - drop, drop, vb, temperature)
    raised = channel_state(p, vg, vd - drop + step, drop, vb, temperature)[0]
    by_drain = (raised - inner(0, 0)) / step
    by_source = (raised - inner(0, -step)) / step
    return OperatingPoint(
        id=current,
        gm=gm0 / (1 + loading),
        gm0=gm0,
        noise_conductance=conductance,
        charge=charge,
        ends=channel_ends(p, vg, vd - drop, drop, vb, temperature),
        inner_vd=vd - 2 * drop,
        resistor_conductance=rsd / 2 * (by_drain**2 + by_source**2),
    )


def gate_voltage(
    p: Channel, current: float, vd: float, vb: float, rsd: float, temperature: float
) -> float:
    """The lowest gate voltage (V) at which the device carries `current` (A); NaN if none does."""
    from scipy.optimize import brentq

    def excess(vg: Values) -> Array:
        return inner_current(p, vg, vd, vb, current * rsd / 2, temperature) / current - 1

    # From deep below threshold to far above it, on any oxide.
    gates = p.vt + 0.05 * np.sinh(np.linspace(-8, 9, 171))
    above = int(np.argmax(excess(gates) > 0))
    if not above:
        return np.nan
    return float(brentq(lambda vg: float(excess(vg)), gates[above - 1], gates[above], xtol=1e-7))
