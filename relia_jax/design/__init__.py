"""The cheapest design that meets a reliability target, and the factors that go with it."""

from relia_jax.design.factors import partial_factors
from relia_jax.design.optimizing import optimize
from relia_jax.design.trade_offs import trade_off

__all__ = ["optimize", "partial_factors", "trade_off"]
