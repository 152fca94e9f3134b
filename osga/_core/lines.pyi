from osga._core.domain import Domain

class Lines(Domain):
    def __init__(self, inner: Domain, before: int, after: int) -> None: ...
