"""An experiment's table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Report:
    """Formatted cells, with our figures beside the references."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]

    def markdown(self) -> str:
        lines = self.header, ("---",) * len(self.header), *self.rows
        return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
