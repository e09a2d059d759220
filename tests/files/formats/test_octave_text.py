"""The text of Octave's plain `save`, against the MAT-file that Octave writes of the same values."""

import codecs
import contextlib
import tracemalloc

import numpy as np
import pytest
import scipy.io
from support import command, needs_octave, octave

import gobmd_cplex as gobmd
from gobmd_cplex import InputError
from gobmd_cplex.files.reading import open_arrays

pytestmark = needs_octave

WORKSPACE = r"""
    rand('seed', 1); randn('seed', 1);
    types = {@double, @single, @(a) a + 1j * randn(size(a)), @(a) single(a) * (1 - 2j), ...
        @(a) a > 0, @(a) int16(9 * a), @(a) uint8(9 * a), ...
        @(a) a .* 10 .^ randi([-300 300], size(a))};
    for k = 1:64
        all.(sprintf('a%d', k)) = types{1 + mod(k, 8)}(randn([randi(3, 1, 1 + randi(3))]));
    end
    all.range = 0:0.1:0.7; all.falling = 5:-2:-4; all.diagonal = eye(3, 2) * 2.5;
    all.turned = 1j * eye(2); all.special = [Inf -Inf NaN NA]; all.permutation = eye(3)(:, [2 3 1]);
    all.pages = {[1 2; 3 4], [5 6; 7 8]}; all.data.inner.H = [1j 2];
    for name = fieldnames(all)'
        plain.(name{1}) = all.(name{1});
        if isnumeric(all.(name{1})), plain.(name{1}) = full(all.(name{1})); end
    end
    save -v7 expected.mat -struct plain
    save plain.txt -struct all

    a1 = 7; global shared; shared = 1;
    others = {sprintf('x\n# name: a1\n# type: scalar\n5\n\n'), '', ['ab'; 'cd'], 'é', @sin, ...
        @(x) x + a1, sparse([0 1j; 2 0]), {}, {1, 'a', {struct('a1', 2)}}, struct('a1', {1, 2}), ...
        [], repmat('#', [2 2 2]), 1:0};
    names = fieldnames(all); warning('off', 'all');
    save mixed.txt shared
    for k = 1:numel(names)
        other = others{1 + mod(k, numel(others))};
        save -append mixed.txt other
        save('-append', 'mixed.txt', '-struct', 'all', names{k});
    end
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("octave")
    octave(WORKSPACE, cwd=folder)
    return folder


def arrays_in(path):
    with open_arrays(path) as file:
        return {name: file.read(name) for name, entry in file.entries.items() if entry.is_numeric}


ENCODINGS = {
    "as written": lambda text: text,
    "Windows": lambda text: text.replace(b"\n", b"\r\n"),
    "old Mac": lambda text: text.replace(b"\n", b"\r"),
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text,
    "UTF-16": lambda text: text.decode().replace("\n", "\r\n").encode("utf-16"),
    "no first line": lambda text: text.partition(b"\n")[2],
}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", ["plain.txt", "mixed.txt"])
def test_every_number_is_read_whatever_lies_around_it(folder, tmp_path, name, encoding):
    (tmp_path / "workspace").write_bytes(ENCODINGS[encoding]((folder / name).read_bytes()))
    found, saved = arrays_in(tmp_path / "workspace"), scipy.io.loadmat(folder / "expected.mat")
    expected = {key: value for key, value in saved.items() if key[0] != "_"}
    expected["pages"] = np.stack(list(expected["pages"][0]), axis=-1)
    expected["data.inner.H"] = expected.pop("data")["inner"][0, 0]["H"][0, 0]
    assert {key for key in found if not key.startswith(("other", "shared"))} == set(expected)
    for key, value in expected.items():
        assert found[key].shape == value.shape, key
        np.testing.assert_array_equal(found[key], value, key)


def test_a_file_that_is_cut_short_gives_no_other_number(folder, tmp_path):
    whole, expected = (folder / "plain.txt").read_bytes(), arrays_in(folder / "plain.txt")
    refused = 0
    for end in np.random.default_rng(0).integers(len(whole), size=150):
        (tmp_path / "cut.mat").write_bytes(whole[:end])
        try:
            found = arrays_in(tmp_path / "cut.mat")
        except InputError:
            refused += 1
            continue
        for name, value in found.items():
            np.testing.assert_array_equal(value, expected[name])
    assert refused > 100


def test_an_altered_file_ends_in_a_result_or_a_clear_error(folder, tmp_path):
    lines, rng = (folder / "mixed.txt").read_bytes().split(b"\n"), np.random.default_rng(1)
    tracemalloc.start()
    for _ in range(60):
        altered, at = list(lines), rng.integers(len(lines))
        altered[at] = rng.choice([b"", lines[at] + b"99999999", lines[at - 7], lines[at][:-1]])
        (tmp_path / "altered.mat").write_bytes(b"\n".join(altered))
        with contextlib.suppress(InputError):
            arrays_in(tmp_path / "altered.mat")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize(
    "variable",
    [
        "matrix\n# rows: 100000\n# columns: 100000\n1 2",
        "diagonal matrix\n# rows: 10000000000\n# columns: 1\n1",
        "double_range\n# base, limit, increment\n0 1e12 1",
        "cell\n# rows: 100000\n# columns: 100000",
    ],
)
def test_a_huge_size_in_a_small_file_is_refused(tmp_path, variable):
    (tmp_path / "huge.mat").write_text(f"# name: H\n# type: {variable}\n")
    with pytest.raises(InputError, match=r"limit|damaged|cut short"):
        arrays_in(tmp_path / "huge.mat")


@pytest.mark.parametrize("second", ["limit", "length"])
def test_a_range_without_a_step(tmp_path, second):
    text = f"# name: z\n# type: range\n# base, {second}, increment\n1 4 0\n\n\n"
    (tmp_path / "range.txt").write_text(text + "# name: H\n# type: scalar\n5\n")
    np.testing.assert_equal(arrays_in(tmp_path / "range.txt"), {"z": [[1, 1, 1, 1]], "H": [[5]]})


def test_the_items_of_a_huge_cell_are_passed_over_unread(tmp_path):
    """Reading them would take long, and would find that these have no rows."""
    item, count = "# name: <cell-element>\n# type: matrix\n\n", 10**6
    inner = (
        "# name: <cell-element>\n# type: scalar struct\n# length: 1\n# name: r\n# type: bool\n1\n"
    )
    head = f"# name: H\n# type: cell\n# rows: 1\n# columns: {count + 1}\n"
    (tmp_path / "cell.txt").write_text(
        head + inner + count * item + "# name: a\n# type: scalar\n5\n"
    )
    with open_arrays(tmp_path / "cell.txt") as file:
        assert (list(file.entries), file.read("a")) == (["H", "a"], 5)
        with pytest.raises(InputError, match="past the limit of 1000000 items"):
            file.read("H")


def test_ordinary_saves(tmp_path):
    code = """
        H = [1 + 1j, 2; 3, 4j; 1, 1]; tidy = onCleanup(@() 1); warning('off', 'all');
        names = ["ZF"; "ML"]; data.names = names; data.inner = {['a'; 'b'; 'c'], 'é'}; data.H = H;
        for format = {'-v6', '-v7', '-hdf5', '-text'}
            save(format{1}, ['struct' format{1}], 'names', 'data');
            save(format{1}, ['dotted' format{1} '.run1'], 'H', 'names');
        end
        save -v4 old H
        save -hdf5 cleanup.h5 tidy H
        save_header_format_string('# my simulation'); save commented.txt H
        save_header_format_string('run of %Y'); save titled.mat H
    """
    octave(code, cwd=tmp_path)
    assert len(list(tmp_path.iterdir())) == 12
    for path in tmp_path.iterdir():
        found = arrays_in(path)["data.H" if "struct" in path.name else "H"]
        np.testing.assert_array_equal(found, [[1 + 1j, 2], [3, 4j], [1, 1]], path.name)
    link = {"antennas": 3, "users": 2, "snr_db": 0, "methods": ["zf"], "trials": 50}
    expected = gobmd.simulate(**link, channel=found).bit_errors["zf"]
    words = [
        "simulate",
        "--antennas",
        "3",
        "--users",
        "2",
        "--snr",
        "0",
        "--methods",
        "zf",
        "--trials",
        "50",
        "--out",
    ]
    ran = command(*words, tmp_path / "s.json", "--channel", tmp_path / "struct-v7", "--h-name", "H")
    assert ran.status == 0, ran.err
    assert gobmd.Study.from_json(tmp_path / "s.json").bit_errors["zf"] == expected


def test_labels_outside_ascii_stay_whole_in_a_mat_file(tmp_path):
    labels = ["EP β=0.2", "EP β=0.5", "检测器", "naïve 📡", "plain"]
    study = gobmd.simulate(
        antennas=4, users=2, snr_db=0, methods=dict.fromkeys(labels, "zf"), trials=2
    )
    study.to_mat(tmp_path / "s.mat")
    printed = octave("load s.mat; printf('%s\\n', methods{:})", cwd=tmp_path, encoding="utf-8")
    assert printed.splitlines() == labels
    assert scipy.io.loadmat(tmp_path / "s.mat", simplify_cells=True)["methods"].tolist() == labels
