"""The densities of observations given their signal: plain twins of kernel/densities.

Each module has the same three functions, whose leading axes broadcast:

    terms(signal, shape, data, observed)   log p, its slope and a curvature
    draw(rng, signal, shape, size)         simulated data
    pooled(data, group, groups)            a signal for each row and a shape for each group, by
                                           moments and without factors, to start estimation from

`shape` (..., n) holds the density's own parameters, and `data` (..., width) one cell's data.
"""

from types import ModuleType

from creditcycle.families import beta, binomial, gaussian, ordered_logit

BY_NAME: dict[str, ModuleType] = {
    "gaussian": gaussian,
    "binomial": binomial,
    "ordered_logit": ordered_logit,
    "beta": beta,
}
