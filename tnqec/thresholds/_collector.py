"""Bring points up to a number of shots, and record each batch as it finishes."""

from collections.abc import Iterator
from typing import Any

from tnqec._studies.execution import Pool
from tnqec._studies.progress import time_bar
from tnqec.thresholds._batch import Batch, run_batch
from tnqec.thresholds._family import Place
from tnqec.thresholds._ledger import Span, missing, recorded
from tnqec.thresholds._results_file import ResultsFile, Row
from tnqec.thresholds._tasks import Design, Task

BATCH_SECONDS = 2.0
MAX_BLOCKS = 32
COST_POWER = 3
"""Until a size is timed, the progress bar takes its cost to grow as this power of the size."""


class Collector:
    def __init__(
        self, design: Design, file: ResultsFile, pool: Pool, progress: bool | None
    ) -> None:
        self._design, self._file, self._pool, self._progress = design, file, pool, progress
        self._rows = {row.strong_id: row for row in file.rows}
        self._seconds_per_shot: dict[int, float] = {}

    def collect(self, places: list[Place], shots: int, *, search: bool = False) -> list[Row]:
        import sinter

        # The largest first: they fail soonest if too wide, and small batches even out the end.
        places = sorted(places, key=lambda place: (-place[0], place[1]))
        listed = [self._design.task(size, p, shots * search) for size, p in places]
        tasks = {task.strong_id: task for task in listed}
        gaps = {task.strong_id: missing(self._recorded(task), shots) for task in listed}
        left = dict.fromkeys((size for size, _ in places), 0)
        for task in listed:
            left[task.metadata["d"]] += sum(stop - start for start, stop in gaps[task.strong_id])
        batches = (batch for task in listed for batch in self._batches(task, gaps[task.strong_id]))
        with time_bar(self._progress, "Finding the crossing" if search else "Sampling") as bar:
            spent = 0.0
            for batch, outcome in self._pool.completed(run_batch, batches):
                metadata, count = tasks[batch.strong_id].metadata, batch.span[1] - batch.span[0]
                row = sinter.TaskStats(
                    strong_id=batch.strong_id,
                    decoder=self._design.decoder_name,
                    json_metadata=metadata,
                    shots=count,
                    errors=outcome.errors,
                    seconds=outcome.seconds + outcome.setup_seconds,
                    custom_counts=outcome.counts,
                )
                self._file.append(row)
                before = self._rows.get(row.strong_id)
                self._rows[row.strong_id] = row if before is None else before + row
                self._seconds_per_shot[metadata["d"]] = max(outcome.seconds, 1e-6) / count
                left[metadata["d"]] -= count
                spent += row.seconds
                bar.update(spent / (spent + self._seconds_for(left) + 1e-9) - bar.n)
        return [self._rows[strong_id] for strong_id in tasks]

    def _recorded(self, task: Task) -> list[Span]:
        self._design.require_same(task, self._file.rows, self._file.name)
        row: Any = self._rows.get(task.strong_id)
        spans = [] if row is None else recorded(row.custom_counts, row.shots)
        if spans is None:
            raise ValueError(
                f"{self._file.name} counts some shots twice at size {task.metadata['d']}, "
                f"p = {task.metadata['p']}, or has lost its custom counts. Was it combined with a "
                "copy of itself? Resume from the original file."
            )
        return spans

    def _batches(self, task: Task, gaps: list[Span]) -> Iterator[Batch]:
        """Their lengths follow the clock, which changes no count."""
        for start, stop in gaps:
            while start < stop:
                pace = self._seconds_per_shot.get(task.metadata["d"], BATCH_SECONDS)
                blocks = min(max(int(BATCH_SECONDS / (pace * task.block)), 1), MAX_BLOCKS)
                end = min((start // task.block + blocks) * task.block, stop)
                yield Batch(task.strong_id, task.recipe, task.stream, (start, end))
                start = end

    def _seconds_for(self, shots: dict[int, int]) -> float:
        total = 0.0
        for size, count in shots.items():
            timed = min(self._seconds_per_shot, key=lambda other: abs(other - size))
            total += count * self._seconds_per_shot[timed] * (size / timed) ** COST_POWER
        return total
