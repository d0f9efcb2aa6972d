"""The gain and input noise of a common-source amplifier, fresh and aged, in PySpice.

Usage: python examples/amplifier.py out/demo/card.json
"""

import sys

import numpy as np
from PySpice.Spice.Netlist import Circuit

import trapcard


def amplifier(card, **stress):
    """The gain, and the input noise (V rms) from 1 Hz to 10 kHz."""
    circuit = Circuit("common source")
    circuit.V("dd", "vdd", circuit.gnd, 1.0)
    circuit.V("in", "gate", circuit.gnd, "dc 0.42 ac 1")
    circuit.R("load", "vdd", "out", 20e3)
    trapcard.add_to_pyspice(circuit, card, "1", "out", "gate", 0, 0, w="1um", l="90nm", **stress)
    simulator = trapcard.pyspice_simulator(circuit)
    gain = abs(complex(np.array(simulator.ac("dec", 10, 1e3, 1e4)["out"])[0]))
    noise = simulator.noise("out", circuit.gnd, "Vin", "dec", 20, 1, 1e4)
    return gain, float(np.array(noise["inoise_total"])[0])


if __name__ == "__main__":
    for label, stress in (("fresh", {}), ("aged", {"age": "10y", "vstress": 1.8})):
        gain, noise = amplifier(sys.argv[1], **stress)
        print(f"{label}: gain {gain:.3f}, input noise {noise * 1e6:.2f} uV rms")
