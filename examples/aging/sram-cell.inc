* Half of a 6T cell: an inverter from `in` to `out`, and the pass gate on `out`
.subckt half in out bit word vdd
Mup out in vdd vdd pch w=0.15u l=0.1u
Mdown out in 0 0 nch w=0.3u l=0.1u
Mpass bit word out 0 nch w=0.18u l=0.12u
.ends
