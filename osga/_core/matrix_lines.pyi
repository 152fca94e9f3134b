from typing import Any

from osga._util.checks import Array

class Lines:
    def joined(self, more: Lines) -> Lines: ...
    @staticmethod
    def dense(rows: Array, length: int = -1) -> Lines: ...
    @staticmethod
    def compressed(length: int, starts: Any, places: Any, values: Array) -> Lines: ...
