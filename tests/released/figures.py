"""Results reduced to plain numbers, which can be recorded and compared."""

import json
import math

import pytest

import d2dsim
from d2dsim.study import Contest, Standings


def run_figures(run):
    """The summary, each table's rows, the sum of each column of numbers and each word's count."""
    found = dict(run.summary)
    for name in run.manifest["tables"]:
        table = run.read(name)
        found[f"{name}.rows"] = len(table)
        numbers = table.select_dtypes(["number", "bool", "boolean"])
        for column, values in table.items():
            if column in numbers or all(isinstance(v, bool) for v in values.dropna()):
                found[f"{name}.{column}"] = float(values.astype(float).sum())
            elif column != "name":
                found |= {f"{name}.{column}.{k}": int(n) for k, n in values.value_counts().items()}
    return found


def study_figures(study):
    """The sums over a study's runs, and the mean that it gives for each setting."""
    sums = study.runs.select_dtypes("number").sum()
    means = study.compare(warn=False).set_index("setting")["mean"]
    return {f"runs.{key}": float(x) for key, x in sums.items()} | means.to_dict()


def figures_of(result):
    """Of anything that `d2dsim.load` returns. A study's include its floors, trials and traces."""
    if isinstance(result, d2dsim.Run):
        return run_figures(result)
    if isinstance(result, Standings):
        return nested({name: figures_of(each) for name, each in result.contests.items()})
    parts = {"count": {"runs": len(result.runs), "floors": len(result.floors)}}
    table = result.compare(warn=False).set_index("setting")
    for column in ("mean_low", "mean_high", "floor", "control.interval"):
        if column in table:
            parts[column] = table[column].astype(float).to_dict()
    if isinstance(result, Contest):
        parts["left_out"] = dict.fromkeys(result.left_out, True)
        parts["trials"] = result.trials.runs.select_dtypes("number").sum().to_dict()
    return study_figures(result) | nested(parts)


def nested(parts):
    return {f"{name}/{key}": x for name, part in parts.items() for key, x in part.items()}


def differences(before, now):
    """The old figures that have changed or gone. New figures, columns and tables do not count."""

    def same(old, new):
        if isinstance(old, float) and math.isnan(old):
            return new is None or (isinstance(new, float) and math.isnan(new))
        return new == (None if old is None else pytest.approx(old, rel=1e-9))

    return {
        key: (old, now.get(key, "missing"))
        for key, old in before.items()
        if not same(old, now.get(key, "missing"))
    }


def write_record(record, path):
    """JSON with a line for each entry, so that the file can be searched."""
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
