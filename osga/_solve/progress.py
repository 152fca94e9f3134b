"""The progress bar."""

import math

from osga._util.extras import need


class ProgressBar:
    """A tqdm bar with the value and the gap, for a terminal or a notebook."""

    def __init__(self, total: float) -> None:
        tqdm = need("tqdm.auto", "progress").tqdm
        self._bar = tqdm(total=None if math.isinf(total) else int(total), desc="osga")

    def show(self, nit: int, fun: float, gap: float) -> None:
        self._bar.set_postfix_str(f"f={fun:.7g}, gap={gap:.1e}", refresh=False)
        self._bar.update(nit - self._bar.n)

    def close(self) -> None:
        self._bar.close()
