"""A long dead time in C: a ring, of which a step writes and reads one row."""

from typing import NamedTuple


class Ring(NamedTuple):
    """For the state `field`, whose elements take their next values `lags` steps late."""

    field: str
    name: str  # of the ring, which is a field too
    real: str
    lags: list[int]

    def declaration(self) -> str:
        """In the state's struct."""
        rows = f"{self.real} rows[{max(self.lags)}][{len(self.lags)}];"
        return f"    struct {{ int next; {rows} }} {self.name}; /* what is on its way to {self.field} */\n"

    def initial(self) -> list[str]:
        """Statements to follow those that set the field."""
        ring = f"state->{self.name}"
        each = f"for (int j = 0; j < {max(self.lags)}; j++) for (int i = 0; i < {len(self.lags)}; i++)"
        return [f"{ring}.next = 0;", f"{each} {ring}.rows[j][i] = state->{self.field}[i];"]

    def advanced(self) -> list[str]:
        """Statements that exchange the newest values, which are in the field, for those that are due."""
        ring, field, rows = f"state->{self.name}", f"state->{self.field}", max(self.lags)
        lines = [
            f"for (int i = 0; i < {len(self.lags)}; i++) {ring}.rows[{ring}.next][i] = {field}[i];",
            f"{ring}.next = ({ring}.next + 1) % {rows};",
        ]
        for i, lag in enumerate(self.lags):
            row = f"{ring}.next" if lag == rows else f"({ring}.next + {rows - lag}) % {rows}"
            lines.append(f"{field}[{i}] = {ring}.rows[{row}][{i}];")
        return lines
