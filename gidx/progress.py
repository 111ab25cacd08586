"""How long jobs report what they are doing. The library stays silent unless it is given a listener."""


class Progress:
    def start(self, task: str, unit: str = "letters") -> None:
        """A new task begins."""

    def update(self, done: int, total: int | None) -> None:
        """`total` may be an estimate that changes, or None if it is unknown."""


SILENT = Progress()
