"""DC parameters, by the classic methods and by a fit of the model. The two sets are never mixed.

`classic` applies `threshold` and `y_function` to one curve, with derivatives from `smoothing`.
`offset` finds an error in the drain voltage, and `spread` the variation between dies.

`full_range` fits the card's model. `device` prepares each device, `series` decides on the series
resistance with the help of `regression`, `all_biases` fits the remaining terms, and `uncertainty`
gives the errors. Each of these fits is a `solver` working on the `residuals` at some `points`.
"""
