"""Physical constants in SI units."""

from trapcard.common.arrays import Values

CHARGE = 1.602176634e-19
BOLTZMANN = 1.380649e-23
OXIDE_PERMITTIVITY = 3.9 * 8.8541878128e-12


def thermal_voltage(temperature: Values) -> Values:
    """kT/q in volts."""
    return BOLTZMANN * temperature / CHARGE


def oxide_capacitance(eot: float) -> float:
    """Gate capacitance per area (F/m^2) for an equivalent oxide thickness (m)."""
    return OXIDE_PERMITTIVITY / eot
