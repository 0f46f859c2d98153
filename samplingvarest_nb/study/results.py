"""What `compare` returns."""

import functools
import html
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks
from . import storage
from .metrics import PAIRED, Metrics, with_errors
from .record import Record, Run

_HEADINGS = {"rel_bias": "relative bias", "rel_rmse": "relative RMSE", "coverage": "coverage"}


class Study:
    """The result of :func:`compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per design × statistic × method. Shares are fractions, and each measured figure has
        its Monte Carlo standard error in ``<name>_se``. docs/studies.md defines the columns.
    replicates : pandas.DataFrame
        Every estimate, if the study was run with ``keep_replicates=True``.
    level : float

    Examples
    --------
    >>> study = sv.compare(
    ...     {"y": [1, 2, 4, 8]}, sv.designs.SimpleRandom(4, 2), sv.Total("y"), "hajek", reps="all"
    ... )
    >>> study.table[["reps", "true_variance"]].round(2)
       reps  true_variance
    0     6          38.33
    """

    def __init__(self, record: Record) -> None:
        self._record, self.level = record, record.level

    def _cells(self) -> Iterator[tuple[Run, Metrics]]:
        return ((run, m) for run in self._record.runs for m in run.metrics(self._record.is_exact))

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        rows = []
        for run, metrics in self._cells():
            cell, shared = metrics.cell, with_errors(metrics.of_estimator())
            is_exact = metrics.is_exact or cell.exact_variance is not None
            for m, method in enumerate(cell.methods):
                names = {"design": run.design, "statistic": cell.statistic, "method": method}
                facts = {
                    "variance_basis": "exact" if is_exact else "empirical",
                    "true_value": cell.true_value,
                    "joint": cell.joints[m],
                    "reps": run.reps,
                }
                rows.append(names | with_errors(metrics.of_method(m)) | shared | facts)
        return pd.DataFrame(rows)

    def difference(self, first: Any, second: Any) -> pd.DataFrame:
        """The first method's figures less the second's, on the same samples.

        Pairing makes these standard errors far smaller than those of the two rows.

        Parameters
        ----------
        first, second : str or Method
            As named in the table.

        Returns
        -------
        pandas.DataFrame
            Per design and statistic: `rel_bias`, `rel_rmse` and `coverage`, each with its `_se`.

        Examples
        --------
        >>> pop, design = {"y": [1, 2, 4, 8]}, sv.designs.SimpleRandom(4, 2)
        >>> study = sv.compare(pop, design, sv.Total("y"), ["with_replacement", "ht"], reps="all")
        >>> study.difference("with_replacement", "ht")["rel_bias"].round(9).tolist()
        [1.0]
        """
        known = dict.fromkeys(self.table["method"])
        names, rows = (
            [checks.choice("method", str(method), known) for method in (first, second)],
            [],
        )
        for run, metrics in self._cells():
            if set(names) <= set(metrics.cell.methods):
                a, b = map(metrics.cell.methods.index, names)
                figures = with_errors({name: metrics.difference(a, b, name) for name in PAIRED})
                rows.append({"design": run.design, "statistic": metrics.cell.statistic} | figures)
        return pd.DataFrame(rows)

    @functools.cached_property
    def replicates(self) -> pd.DataFrame:
        frames: list[pd.DataFrame] = []
        for run in self._record.runs:
            if run.reps and not run.total.kept:
                raise ValueError("the replicates were not kept; pass keep_replicates=True")
            frames += self._replicates_of(run) if run.reps else []
        return pd.concat(frames, ignore_index=True)

    def _replicates_of(self, run: Run) -> Iterator[pd.DataFrame]:
        rows = iter(np.hstack(run.total.kept))
        chances = next(rows)
        extra = {"probability": chances} if self._record.is_exact else {}
        for cell in run.cells:
            values = next(rows)
            for method in cell.methods:
                names = {"design": run.design, "statistic": cell.statistic, "method": method}
                numbers = {name: next(rows) for name in ("variance", "ci_lower", "ci_upper")}
                yield pd.DataFrame(
                    {**names, "replicate": range(run.reps), "estimate": values, **numbers, **extra}
                )

    def plot(self, kind: str = "summary") -> Any:
        """Draw the study with matplotlib, a row of panels per design and statistic.

        Parameters
        ----------
        kind : {"summary", "distribution"}
            Bias, RMSE and coverage with 95% Monte Carlo error bars; or log(v̂/V) by method.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> pop, design = {"y": [1, 2, 4, 8]}, sv.designs.SimpleRandom(4, 2)
        >>> len(sv.compare(pop, design, sv.Total("y"), "hajek", reps="all").plot().axes)
        3
        """
        from . import plots

        if checks.choice("kind", kind, ("summary", "distribution")) == "summary":
            return plots.summary(self.table, self.level)
        return plots.distribution([(run.design, metrics) for run, metrics in self._cells()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study, whole or not at all. The file also serves as a checkpoint.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> pop, design = {"y": [1, 2, 4, 8]}, sv.designs.SimpleRandom(4, 2)
        >>> sv.compare(pop, design, sv.Total("y"), "hajek", reps=100).save("study.npz")
        >>> int(sv.load_study("study.npz").table["reps"][0])
        100
        """
        storage.save(self._record, path)

    def _views(self) -> Iterator[tuple[str, pd.DataFrame, str]]:
        """Per design and statistic: a caption, the figures in percent, and the best methods."""
        if self.table.empty:
            return
        for (design, statistic), rows in self.table.groupby(["design", "statistic"], sort=False):
            first = rows.iloc[0]
            samples = f"{'all ' * self._record.is_exact}{first['reps']:,} samples"
            view = pd.DataFrame({"method": rows["method"]})
            for name, heading in _HEADINGS.items():
                pairs = zip(100 * rows[name], 100 * rows[f"{name}_se"], strict=True)
                view[f"{heading} %"] = [f"{v:.2f}" + f" ± {e:.2f}" * (e != 0) for v, e in pairs]
            for name in ("negative", "undefined"):
                if rows[name].any():
                    view[f"{name} %"] = [f"{100 * share:.3g}" for share in rows[name]]
            basis = f"true variance {first['true_variance']:.4g} ({first['variance_basis']})"
            yield f"{statistic} under {design}: {samples}, {basis}", view, self._verdict(rows)

    def _verdict(self, rows: pd.DataFrame) -> str:
        losses = {
            "Least bias": abs(rows["rel_bias"]),
            "Least RMSE": rows["rel_rmse"],
            f"Coverage nearest {100 * self.level:g}%": abs(rows["coverage"] - self.level),
        }
        best = [
            f"{title}: {rows['method'][loss.idxmin()]}."
            for title, loss in losses.items()
            if loss.count() > 1
        ]
        errors = [] if self._record.is_exact else ["± is one Monte Carlo standard error."]
        return " ".join([*best, *errors])

    def __repr__(self) -> str:
        views = [f"{top}\n{view.to_string(index=False)}\n{end}" for top, view, end in self._views()]
        return "\n\n".join(views).rstrip() or "A study with no replicates yet."

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>{html.escape(top)}</b></p>{view.to_html(index=False)}<p>{html.escape(end)}</p>"
            for top, view, end in self._views()
        )


def load_study(path: str | os.PathLike[str]) -> Study:
    """Open a saved study or a checkpoint, finished or not. No code in the file is run.

    Parameters
    ----------
    path : path

    Returns
    -------
    Study

    Examples
    --------
    >>> pop, design = {"y": [1, 2, 4, 8]}, sv.designs.SimpleRandom(4, 2)
    >>> study = sv.compare(pop, design, sv.Total("y"), "hajek", reps=100, rng=1)
    >>> study.save("study.npz")
    >>> sv.load_study("study.npz").table.equals(study.table)
    True
    """
    return Study(storage.load(path))
