"""The experiments of the paper on any text. `experiment` runs them, and `plot` draws the result."""

from batlz.sweep.experiment import READ_SIZE, Row, plan, sweep

__all__ = ["READ_SIZE", "Row", "plan", "sweep"]
