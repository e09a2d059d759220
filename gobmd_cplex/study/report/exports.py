"""The CSV, JSON and MAT-files of studies. `docs/results.md` describes the formats."""

import itertools
import json
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...files.atomic import as_path, replacing
from ...files.formats.mat5_writing import write_mat
from ...files.tables import Row, write_csv
from ...problem.arrays import Array
from ..draws.stored import StoredScenario
from .measures import (
    FIRST_MEASURES,
    LATER_MEASURES,
    MEASURES,
    Measures,
    as_counts,
    is_lower_bound,
    rows_of,
)

FORMAT, FORMAT_OF_SEVERAL, VERSION = "gobmd-study", "gobmd-studies", 1

# Every CSV has all of these columns, so that the files of different studies can be joined.
_CSV_SETTINGS = (
    *("antennas", "users", "modulation", "unit_energy", "points", "adc", "adc_outputs"),
    *("adc_offset", "channel", "channel_power", "correlation", "power_control", "seed"),
    *("time_limit", "node_limit", "target_errors", "labels", "adc_per_antenna"),
)
_LATER_SETTINGS = ("pilot_sequences", "estimator", "tones", "used", "taps")
_WHOLE_NUMBERS = ("trials", "bit_errors", "symbol_errors", "vector_errors", "unproven")
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


def write_studies_csv(studies: Sequence[Measures], path: str | os.PathLike[str]) -> None:
    write_csv(path, (row for study in studies for row in _csv_rows(study)))


def _csv_rows(study: Measures) -> Iterator[Row]:
    """Give the rows. A column never moves, so later measures stand behind the settings."""
    scenario = StoredScenario.of(study.settings)
    settings = {name: _cell(study.settings.get(name)) for name in _CSV_SETTINGS}
    for row, error in zip(rows_of(study), itertools.cycle(study.channel_mse.tolist())):
        later = {name: _cell(row.pop(name)) for name in LATER_MEASURES}
        row |= {"format_version": VERSION, **scenario.conventions(), "channel_mse": error}
        row |= {"adc_bits": scenario.link.bits, **settings, **later}
        row |= {"block_length": scenario.block_length}
        row |= {name: _cell(study.settings.get(name)) for name in _LATER_SETTINGS}
        yield row | {"is_lower_bound": int(is_lower_bound(study, row["method"]))}


def _cell(value: object) -> object:
    return json.dumps(value) if isinstance(value, list) else value


def write_study_mat(study: Measures, path: str | os.PathLike[str]) -> None:
    tables = {name: list(getattr(study, name).values()) for name in MEASURES}
    points = {"snr_db": study.snr_db, "trials": study.trials, "channel_mse": study.channel_mse}
    head = {"format_version": VERSION, "methods": study.methods, "settings": _settings(study)}
    write_mat(path, head | points | tables)


def write_studies_mat(studies: Sequence[Measures], path: str | os.PathLike[str]) -> None:
    """Give every variable of a study one more axis. NaN stands for what a study does not have."""
    methods = list(dict.fromkeys(label for study in studies for label in study.methods))
    points = list(dict.fromkeys(point for study in studies for point in study.snr_db.tolist()))
    if any(study.snr_db.tolist() != points for study in studies):
        points.sort()
    users = max(rates.shape[1] for study in studies for rates in study.user_ber.values())
    shapes = dict.fromkeys(("trials", "channel_mse"), (len(points),)) | {
        name: (len(methods), len(points), *[users] * (name == "user_ber")) for name in MEASURES
    }
    tables = {name: np.full((*shape, len(studies)), np.nan) for name, shape in shapes.items()}
    for k, study in enumerate(studies):
        at = [points.index(point) for point in study.snr_db]
        tables["trials"][at, k], tables["channel_mse"][at, k] = study.trials, study.channel_mse
        for name, label in itertools.product(MEASURES, study.methods):
            values = getattr(study, name)[label]
            place: Any = methods.index(label), at, *map(slice, values.shape[1:]), k
            tables[name][place] = values
    numbers = [StoredScenario.of(study.settings).numbers() for study in studies]
    head = {"format_version": VERSION, "methods": methods, "snr_db": points}
    head |= {"settings": list(map(_settings, studies))}
    write_mat(path, head | {name: [one[name] for one in numbers] for name in numbers[0]} | tables)


def _settings(study: Measures) -> dict[str, Any]:
    return study.settings | StoredScenario.of(study.settings).conventions()


def write_study_json(study: Measures, path: str | os.PathLike[str]) -> None:
    _write_json(_document(study), path)


def write_studies_json(studies: Sequence[Measures], path: str | os.PathLike[str]) -> None:
    documents = list(map(_document, studies))
    _write_json({"format": FORMAT_OF_SEVERAL, "version": VERSION, "studies": documents}, path)


def _write_json(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def _document(study: Measures) -> dict[str, Any]:
    def column(name: str, label: str) -> Any:
        values = getattr(study, name)[label]
        return np.where(np.isnan(values), np.array(None), values).tolist()

    return {
        "format": FORMAT,
        "version": VERSION,
        "settings": study.settings,
        "snr_db": study.snr_db.tolist(),
        "trials": study.trials.tolist(),
        "channel_mse": study.channel_mse.tolist(),
        "methods": {m: {name: column(name, m) for name in MEASURES} for m in study.methods},
    }


def read_studies_json(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Return the fields of each `Study` in a file."""
    try:
        document = json.loads(as_path(path).read_bytes())  # any Unicode encoding will do
        has_several = (document["format"], document["version"]) == (FORMAT_OF_SEVERAL, VERSION)
        return list(map(_fields_in, document["studies"] if has_several else [document]))
    except (OSError, *_MALFORMED) as error:
        raise InputError(f"cannot read {path} as a study: {error!r}") from error


def _fields_in(document: dict[str, Any]) -> dict[str, Any]:
    found = document["format"], document["version"]
    if found != (FORMAT, VERSION):
        raise ValueError(f"its format is {found}; this release reads {(FORMAT, VERSION)}")
    points, methods = np.array(document["snr_db"], float), document["methods"]
    count = len(points)
    later = [name for name in LATER_MEASURES if any(name in values for values in methods.values())]
    return {
        "snr_db": points,
        "settings": document["settings"],
        **{
            name: {label: _column(name, values[name], count) for label, values in methods.items()}
            for name in (*FIRST_MEASURES, *later)
        },
        "trials": _column("trials", document["trials"], count),
        "channel_mse": _column("channel_mse", document.get("channel_mse", [0] * count), count),
    }


def _column(name: str, values: object, n_points: int) -> Array:
    """Give a list from a file its own type. Other programs rewrite 20 as 20.0, and 0.0 as 0."""
    column = np.array(values, float)  # null becomes NaN
    if column.shape[:1] != (n_points,) or column.ndim != 1 + (name == "user_ber"):
        raise ValueError(f"{name} does not hold one entry for each SNR")
    if name not in _WHOLE_NUMBERS:
        return column
    known = column[~np.isnan(column)] if name == "symbol_errors" else column
    if not (np.isfinite(known) & (known == known.round())).all():
        raise ValueError(f"{name} must hold whole numbers")
    return as_counts(column)
