from osga._core.atom import Atom
from osga._core.operator import Operator
from osga._util.checks import Array

class Product(Operator):
    def __init__(self, outer: Operator, inner: Operator) -> None: ...

class Shifted(Atom):
    def __init__(self, inner: Atom, shift: Array) -> None: ...
