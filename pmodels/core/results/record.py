"""What a result is made of, and the entries under which format 1 saves it.

Those entries' names are fixed for good, so they are spelt out here and follow no field's name.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pmodels.core.data.specification import Specification
from pmodels.core.errors import check_choice
from pmodels.core.inference.chains import Chains
from qml.inference import Estimate
from qml.types import Kind

_ESTIMATE = {
    **{name: name for name in ("params", "covariances", "cov_type", "status", "loglik", "nobs")},
    **{name: name for name in ("n_params", "effective_params", "converged")},
    "notes": "warnings",
    "optima": "optima",
}


@dataclass(frozen=True, eq=False)
class Parts:
    """The results of a model's parts by name, and the warnings of the whole."""

    records: Mapping[str, "Record"]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Record:
    """Enough to build a result again.

    Attributes
    ----------
    fitted, applied
        The model that was fitted and, after `apply`, the longer one.
    details
        Facts for the summary. Nothing else reads them.
    estimator
        The keywords of `qml()` that chose the estimator, where a model has several.
    """

    kind: Kind
    fitted: Specification
    applied: Specification | None
    content: Estimate | Chains | Parts
    details: Mapping[str, object] = field(default_factory=dict)
    estimator: Mapping[str, object] = field(default_factory=dict)


def to_entries(record: Record) -> dict[str, object]:
    """The record as a file has it."""
    content = record.content
    entries: dict[str, object] = {
        "model": record.fitted,
        "applied": record.applied or False,
        "kind": "qml" if record.kind == "qml" else "posterior",
    }
    if isinstance(content, Parts):
        return entries | {"parts": content.records, "notes": content.warnings}
    if isinstance(content, Estimate):
        entries["estimate"] = {key: getattr(content, name) for key, name in _ESTIMATE.items()}
        entries["estimator"] = record.estimator
        entries |= {"remarks": content.remarks} if content.remarks else {}
    else:
        chains = {
            "draws": content.draws,
            "statistics": content.statistics,
            "notes": content.warnings,
            **({"modes": content.modes} if content.modes else {}),
        }
        entries |= {"labels": content.labels, "chains": chains}
        entries["calibrated"] = record.kind == "calibrated"
    return entries | {"details": record.details}


def from_entries(entries: Mapping[str, Any]) -> Record:
    """The inverse of `to_entries`."""
    check_choice("The kind of a saved result", entries["kind"], ("qml", "posterior"))
    models = entries["model"], entries["applied"] or None
    if "parts" in entries:
        kind = next(iter(entries["parts"].values())).kind
        return Record(kind, *models, Parts(entries["parts"], entries["notes"]))
    details = entries["details"]
    entries = {**_implied_by(details), **entries}
    if entries["kind"] == "qml":
        fields = {name: entries["estimate"][key] for key, name in _ESTIMATE.items()}
        estimate = Estimate(**fields, remarks=tuple(entries.get("remarks", ())))
        return Record("qml", *models, estimate, details, entries["estimator"])
    saved = entries["chains"]
    drawn = saved["draws"], entries["labels"], saved["statistics"]
    chains = Chains(*drawn, saved["notes"], saved.get("modes", {}))
    return Record("calibrated" if entries["calibrated"] else "posterior", *models, chains, details)


def _implied_by(details: Mapping[str, object]) -> dict[str, object]:
    """The two optional entries, for a file that has them only as lines of its summary."""
    estimator = {key.lower(): details[key] for key in ("Method", "Window") if key in details}
    return {"calibrated": "Calibrated" in details, "estimator": estimator}
