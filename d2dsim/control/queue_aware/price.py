"""What a second of a task's delay is worth to `queue-aware`."""

__all__ = ["PATIENCE_IN_TASKS", "price_of_delay"]

#: With no price or patience, a wait as long as so many average tasks costs as much as one's energy.
PATIENCE_IN_TASKS = 16


def price_of_delay(stated_w: float, patience: float | None, task_j: float, task_s: float) -> float:
    """The scenario's price, or else a typical task's energy over the patience, in watts."""
    if stated_w and patience is None:
        return stated_w
    # Where computing is free, any price will do.
    return task_j / (patience or PATIENCE_IN_TASKS * task_s) if task_j else 1.0
