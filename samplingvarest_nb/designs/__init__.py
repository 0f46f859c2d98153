"""Sampling designs: how units are drawn."""

from .base import Design
from .brewer import Brewer
from .composed import Clustered, Stratified, TwoStage
from .cube import Cube
from .custom import Custom, Given
from .elimination import Midzuno, Tille
from .entropy import MaxEntropy, Sampford
from .minimal_support import MinimalSupport
from .order import Order
from .pivotal import Pivotal, RandomPivotal
from .poisson import Poisson
from .replacement import Multinomial, SimpleRandomWithReplacement
from .simple import SimpleRandom
from .systematic import RandomSystematic, Systematic

__all__ = [
    "Brewer",
    "Clustered",
    "Cube",
    "Custom",
    "Design",
    "Given",
    "MaxEntropy",
    "Midzuno",
    "MinimalSupport",
    "Multinomial",
    "Order",
    "Pivotal",
    "Poisson",
    "RandomPivotal",
    "RandomSystematic",
    "Sampford",
    "SimpleRandom",
    "SimpleRandomWithReplacement",
    "Stratified",
    "Systematic",
    "Tille",
    "TwoStage",
]
