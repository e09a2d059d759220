"""HDF5 files: MATLAB's v7.3, Octave's -hdf5, and plain ones. No link to another file is read."""

import contextlib
import functools
import importlib
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...problem.arrays import Array
from .variables import DEEPEST, MATLAB_NUMBERS, Cells, Entry, ItemBudget, Node, range_entry

_OCTAVE = "OCTAVE_NEW_FORMAT"
_PLUGINS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "Zstandard"}
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


def list_hdf5(file: Any) -> tuple[dict[str, Node], bool]:
    """List the variables, and tell whether MATLAB or Octave wrote them."""
    members, budget = _members(file), ItemBudget()
    is_matlab = any({"MATLAB_class", _OCTAVE} & set(item.attrs) for item in members.values())
    variables = {name: _node(item, budget, 0) for name, item in members.items()}
    if not is_matlab:  # a number such as the noise variance is often kept as an attribute
        variables = _attributes(file) | variables
        for name, item in members.items():
            variables |= {
                f"{name}.{key}": replace(entry, depth=1) for key, entry in _attributes(item).items()
            }
    return variables, is_matlab


def _attributes(item: Any) -> dict[str, Entry]:
    entries = {}
    for name in item.attrs:
        attribute = item.attrs.get_id(name)
        if attribute.dtype.kind in "biufc" and attribute.shape is not None:
            unpack = functools.partial(lambda key: np.asarray(item.attrs[key]), name)
            entries[_text(name)] = Entry(
                attribute.shape, "attribute", unpack, attribute.dtype.kind == "c"
            )
    return entries


def _members(group: Any) -> dict[str, Any]:
    members = {_text(name): _linked(group, name, DEEPEST) for name in group.id}
    return {
        name: item
        for name, item in members.items()
        if item is not None and not name.startswith("#")
    }


def _linked(group: Any, name: bytes, links_left: int) -> Any:
    """Follow a name one step at a time. Returns None if it leads nowhere, or to another file."""
    if not isinstance(group, h5py.Group) or not group.id.links.exists(name):
        return None
    kind = group.id.links.get_info(name).type
    if kind == h5py.h5l.TYPE_HARD:
        return group[name]
    if kind != h5py.h5l.TYPE_SOFT or links_left == 0:
        return None
    path = group.id.links.get_val(name)
    item = group.file if path.startswith(b"/") else group
    steps = [step for step in path.split(b"/") if step not in (b"", b".")]
    for step in steps:
        item = _linked(item, step, (links_left - 1) // len(steps))
    return item


def _node(item: Any, budget: ItemBudget, depth: int) -> Node:
    kind = _text(item.attrs.get("MATLAB_class", ""))
    is_group = isinstance(item, h5py.Group)
    if not is_group and not isinstance(item, h5py.Dataset):
        return Entry((), "not data")
    if not is_group and (item.external or item.is_virtual):
        return Entry((), "stored in another file")
    if "MATLAB_sparse" in item.attrs:
        return Entry((), "sparse")
    if not is_group and h5py.check_ref_dtype(item.dtype) is None:
        is_empty = item.attrs.get("MATLAB_empty") or item.shape is None
        return _array(item, kind or "plain", is_reversed=bool(kind), is_empty=bool(is_empty))
    if depth >= DEEPEST or not budget.takes(len(item) if is_group else item.size):
        return budget.refusal("struct or cell")
    if not is_group:  # a cell, or a field of a struct array
        items = [
            _node(item.file[at], budget, depth + 1) if at else Entry((), "a null reference")
            for at in np.ravel(item[()])
        ]
        return Cells(item.shape[::-1], items)
    if _OCTAVE in item.attrs:
        return _octave(_members(item), budget, depth)
    return {name: _node(member, budget, depth + 1) for name, member in _members(item).items()}


def _octave(parts: dict[str, Any], budget: ItemBudget, depth: int) -> Node:
    """List one of Octave's variables, which is a group of its type and its value."""
    if any(isinstance(p, h5py.Dataset) and (p.external or p.is_virtual) for p in parts.values()):
        return Entry((), "stored in another file")
    kind, value = _text(_small(parts["type"])), parts.get("value")
    if value is None:  # as for onCleanup, which Octave cannot save
        return Entry((), kind)
    if kind in ("range", "double_range"):
        base, limit, step = _small(value).tolist()
        return range_entry(base, limit, step, int(value.attrs["OCTAVE_RANGE_NELEM"]))
    if isinstance(value, h5py.Dataset):
        is_numeric = kind.split()[-1] in ("matrix", "scalar", "bool") and "diagonal" not in kind
        known = "logical" if "bool" in kind else "double" if is_numeric else kind
        return _array(value, known, is_reversed=True, is_empty="OCTAVE_EMPTY_MATRIX" in value.attrs)
    if "struct" in kind:
        return _node(value, budget, depth)
    members = _members(value)
    if kind != "cell":
        return Entry((), "sparse" if "sparse" in kind else kind)
    if not budget.takes(len(members)):
        return budget.refusal("cell")
    shape = tuple(_small(members.pop("dims")).tolist()[::-1])
    names = sorted(members, key=lambda name: int(name[1:]))
    return Cells(shape, [_node(members[name], budget, depth + 1) for name in names])


def _small(dataset: Any) -> Any:
    if dataset.nbytes > 1024 or dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is not as Octave writes it")
    return dataset[()]


def _array(dataset: Any, kind: str, is_reversed: bool, is_empty: bool) -> Entry:
    parts = next((p for p in _PART_NAMES if set(p) == set(dataset.dtype.names or ())), None)
    shape = (0, 0) if is_empty else dataset.shape[::-1] if is_reversed else dataset.shape
    types = [dataset.dtype[name] for name in parts] if parts else [dataset.dtype]
    if kind not in (*MATLAB_NUMBERS, "plain") or any(dtype.kind not in "biufc" for dtype in types):
        return Entry(shape, str(dataset.dtype) if kind == "plain" else kind)
    unpack = functools.partial(_numbers, dataset, parts, kind == "logical", is_reversed)
    return Entry(shape, kind, unpack, bool(parts) or dataset.dtype.kind == "c")


def _numbers(
    dataset: Any, parts: tuple[str, str] | None, is_logical: bool, is_reversed: bool
) -> Array:
    _check_filters(dataset)
    array = stored = np.asarray(dataset[()])
    if parts:
        array = stored[parts[0]].astype(complex)
        array.imag = stored[parts[1]]
    array = array.astype(bool) if is_logical else array
    return array.T if is_reversed else array


def _check_filters(dataset: Any) -> None:
    """Name a compression plugin that HDF5 lacks, or the file would be reported as damaged."""
    properties = dataset.id.get_create_plist()
    for k in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(k)
        if h5py.h5z.filter_avail(code):
            continue
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")  # which registers the common ones
        if not h5py.h5z.filter_avail(code):
            plugin = _PLUGINS.get(code) or _text(name) or "without a name"
            raise InputError(
                f"{_text(dataset.name)} is compressed with the HDF5 plugin {plugin} (filter "
                f'{code}), which is not installed. Try "pip install hdf5plugin", or save the file '
                "with gzip"
            )


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
