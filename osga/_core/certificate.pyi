class Certificate:
    lower: float
    estimate: float
    def accept_known_bound(self) -> None: ...
