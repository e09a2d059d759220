"""Pictures and tables that mislead nobody."""

import math
import queue

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import HEURISTICS, command

import gobmd_cplex as gobmd

SMALL = {"antennas": 8, "users": 2, "snr_db": [-5, 0, 5], "trials": 200}


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_legend_covers_nothing(ax):
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        assert not path.intersects_bbox(box, filled=False)
    assert ax.figure.bbox.contains(*box.min)
    assert ax.figure.bbox.contains(*box.max)


def test_no_picture_reverses_a_ranking():
    study = gobmd.simulate(
        antennas=32, users=4, snr_db=range(-5, 30, 5), methods=["native", *HEURISTICS], trials=250
    )
    ax = study.plot()
    assert (study.ber["native"] == 0).any()
    for line, ber in zip(ax.lines[:7], study.ber.values(), strict=True):
        np.testing.assert_equal(line.get_ydata(), np.where(ber > 0, ber, np.nan))
    assert (legend_of(ax)[:3], list(ax.collections)) == (["ML", "ZF", "BMMSE"], [])
    assert len({line.get_marker() for line in ax.lines}) == 7
    assert_legend_covers_nothing(ax)
    assert_legend_covers_nothing(study.plot(intervals=True, bounds=True))


def test_bounds_and_intervals_are_options():
    study = gobmd.simulate(antennas=32, users=1, snr_db=[-15, 20], methods=["zf"], trials=100)
    ax = study.plot(bounds=True, intervals=True)
    (bound,) = (line for line in ax.lines if line.get_marker() == "v")
    assert bound.get_xydata().tolist() == [[20, pytest.approx(1 - 0.025 ** (1 / 100))]]
    ((low, high),) = ax.collections[0].get_segments()
    assert (low[1], high[1]) == (study.ber_low["zf"][0], study.ber_high["zf"][0])
    flawless = gobmd.simulate(antennas=32, users=1, snr_db=20, methods=["zf"], trials=5)
    assert legend_of(flawless.plot()) == ["ZF (no errors)"]


def test_overlaid_studies_stay_apart():
    ax = None
    for bits in (1, 2, 3, math.inf):
        ax = gobmd.simulate(**SMALL, methods=["native", "ep"], adc_bits=bits).plot(ax=ax)
    kinds = ("1 bit", "2 bits", "3 bits", "unquantized")
    assert legend_of(ax) == ["ML", "EP", *kinds, "< 10 errors"]
    curves = ax.get_legend_handles_labels()  # which a legend of the user's own would show
    assert curves[1] == [f"{name}, {kind}" for kind in kinds for name in ("ML", "EP")]
    assert len({(line.get_marker(), line.get_linestyle()) for line in curves[0]}) == 8
    assert_legend_covers_nothing(ax)
    per_bit = gobmd.simulate(**SMALL, methods=["zf"], snr_per="bit")
    with pytest.raises(gobmd.InputError, match=r"per antenna.*per bit"):
        per_bit.plot(ax=ax)
    with pytest.raises(
        gobmd.InputError, match="show ber against snr_db, so they cannot take nodes"
    ):
        per_bit.plot(ax=per_bit.plot(), measure="nodes")
    ax = per_bit.plot(ax=per_bit.plot())
    assert (ax.get_xlabel(), legend_of(ax)[:2]) == (
        "$E_b/N_0$ (dB)",
        ["ZF (study 1)", "ZF (study 2)"],
    )


def curves_on(ax):
    return ax.get_legend_handles_labels()[0]


@pytest.fixture(scope="module")
def twelve_curves():
    link = {"antennas": 32, "users": 8, "snr_db": range(-5, 30, 10), "trials": 300}
    return gobmd.simulate(**link, methods=["ep", "native", "bmmse", "zf"], pilots=[None, 16, 40])


@pytest.mark.parametrize("layout", ["ours", "constrained", None])
def test_four_methods_and_three_settings_fit_one_column(twelve_curves, layout):
    ax = None if layout == "ours" else Figure((3.5, 2.8), layout=layout).add_subplot()
    for study in twelve_curves:
        ax = study.plot(ax=ax)
    methods = ["EP", "ML / ML for the estimate", "BMMSE", "ZF"]
    assert legend_of(ax) == [*methods, "known channel", "16 pilots", "40 pilots", "< 10 errors"]
    looks = [(one.get_color(), one.get_marker(), one.get_linestyle()) for one in curves_on(ax)]
    colours, markers, dashes = np.reshape(looks, (3, 4, 3)).transpose(2, 0, 1)
    assert [len(set(one.flat)) for one in (colours, markers, dashes)] == [4, 4, 3]
    for same in (colours, markers, dashes.T):
        assert (same == same[0]).all()
    order = sorted(curves_on(ax), key=lambda line: line.get_zorder())
    assert [line.get_color() == "#000000" for line in order] == [False] * 9 + [True] * 3
    assert_legend_covers_nothing(ax)
    assert ax.get_position().width * ax.get_position().height > (0.4 if layout is None else 0.47)
    title = ax.set_title("A title that is set afterwards")
    ax.figure.draw_without_rendering()
    for text in (title, ax.xaxis.label):
        assert not text.get_window_extent().overlaps(ax.get_legend().get_window_extent())


def test_points_with_few_errors_are_hollow(twelve_curves):
    study = twelve_curves[0]
    ax, hollow = study.plot(), set()
    for line in ax.lines[4:]:
        assert line.get_markerfacecolor() == "white"
        hollow |= {(line.get_color(), x) for x in line.get_xdata()}
    for line, errors in zip(ax.lines, study.vector_errors.values(), strict=False):
        few = [(line.get_color(), x) in hollow for x in study.snr_db]
        assert few == ((errors > 0) & (errors < 10)).tolist()
        assert line.get_markevery() is None or (line.get_markevery() != few).all()
    assert hollow
    blocks = gobmd.simulate(**SMALL | {"snr_db": -5}, methods=["zf"], block_length=50)
    assert blocks.vector_errors["zf"] > 10
    assert legend_of(blocks.plot()) == ["ZF", "< 10 wrong blocks"]


@pytest.mark.slow
def test_every_measure_is_drawn(twelve_curves):
    study = twelve_curves[1]
    fields = vars(study).keys() - {"snr_db", "settings", "user_ber"}
    for name in fields:
        values = getattr(study, name)
        values = values["ep"] if isinstance(values, dict) else values
        ax = study.plot(measure=name)
        np.testing.assert_equal(np.nan_to_num(ax.lines[0].get_ydata()), values)
    assert legend_of(study.plot(measure="cuts"))[0] == "EP (always 0)"
    ax = study.plot(measure="user_ber")
    shown = [line.get_ydata() for line in ax.lines[:32:4]]
    np.testing.assert_equal(np.nan_to_num(shown).T, study.user_ber["ep"])
    assert legend_of(ax)[:4] == ["EP", "ML for the estimate", "BMMSE", "ZF"]
    ax = study.plot(ax=study.plot(measure="SER"))
    assert (ax.get_ylabel(), legend_of(ax)[4:6]) == ("Error rate", ["SER", "BER"])
    two = gobmd.simulate(**SMALL, methods=["zf"])
    assert legend_of(two.plot(measure="user_ber"))[:2] == ["ZF, user 1", "ZF, user 2"]
    assert legend_of(two.plot(measure="ml_rate")) == ["ZF (unknown)"]
    with pytest.raises(gobmd.InputError, match="Did you mean 'seconds'"):
        two.plot(measure="second")
    with pytest.raises(gobmd.InputError, match="intervals can be drawn only for the measure 'ber'"):
        two.plot(measure="ser", intervals=True)


def test_with_one_snr_the_axis_shows_what_varies():
    link = SMALL | {"snr_db": -5, "methods": ["zf"]}

    def drawn(studies, **keywords):
        ax = gobmd.Studies(studies).plot(**keywords)
        return ax.get_xlabel(), {one.get_label(): list(one.get_xdata()) for one in curves_on(ax)}

    grid = [gobmd.simulate(**link | {"antennas": [8, 4, 6]}, adc_bits=bits) for bits in (1, 2)]
    assert drawn(grid) == ("Antennas", {"ZF, 1 bit": [4, 6, 8], "ZF, 2 bits": [4, 6, 8]})
    ax = grid[0].plot(theory=True)
    assert ax.lines[0].get_ydata().tolist() == [grid[0][k].ber["zf"][0] for k in (1, 2, 0)]
    lowest = ax.collections[0].get_paths()[0].vertices[:, 1].min()
    assert lowest == pytest.approx(gobmd.error_bounds(8, 2, -5).ber_lower[0])
    estimated = gobmd.simulate(**link, pilots=[4, None])
    assert drawn(estimated, intervals=True) == ("", {"ZF": ["4 pilots", "known channel"]})
    both = [gobmd.simulate(**link | {"antennas": 4 * k, "users": k}) for k in (1, 2)]
    assert drawn(both) == ("", {"ZF": ["4 antennas\n1 user", "8 antennas\n2 users"]})
    points = [gobmd.simulate(**link | {"snr_db": point}) for point in (0, -5, 0)]
    assert drawn(points) == ("SNR (dB)", {"ZF (study 1)": [-5, 0], "ZF (study 2)": [0]})


def test_what_counts_as_ml_in_a_legend():
    held = gobmd.Gobmd(constraints=lambda model, x: model.add(x[0] == 1))
    study = gobmd.simulate(**SMALL | {"trials": 20}, methods=["native", "exhaustive", held])
    assert legend_of(study.plot())[:3] == ["ML (native)", "ML (exhaustive)", "gobmd"]
    assert study.methods == ["native", "exhaustive", "gobmd"]
    renamed = gobmd.simulate(**SMALL, methods={"ZF": "zf", "the best": "native"}).plot()
    assert [line.get_color() == "#000000" for line in curves_on(renamed)] == [False, True]
    estimated = gobmd.simulate(**SMALL, methods=["native"], pilots=4)
    assert legend_of(estimated.plot()) == ["ML for the estimate"]


def test_labels_are_mathematics_or_else_text_and_fonts_are_truetype(tmp_path):
    labels = {"zf": "$x_1$", "bmmse": r"$\nosuch{$", "ep": "_costs $5"}
    ax = gobmd.simulate(**SMALL, methods=list(labels)).plot(tmp_path / "a.pdf", labels=labels)
    assert legend_of(ax) == ["$x_1$", r"\$\nosuch{\$", r" _costs \$5"]
    ax.figure.savefig(tmp_path / "b.pdf")
    for name in ("a.pdf", "b.pdf"):
        content = (tmp_path / name).read_bytes()
        assert (b"/FontFile2" in content, b"/Type3" in content) == (True, False)
        assert b"/MediaBox [ 0 0 252 " in content  # 3.5 inches
    words = ["simulate", "--antennas", 4, "--users", 2, "--snr", 0, "--methods", "zf", "--bounds"]
    ran = command(*words, "--label", "zf=a = $x_1$", "--intervals", "--plot", tmp_path / "c.svg")
    assert ran.status == 0
    assert "a = $x_1$" in (tmp_path / "c.svg").read_text()
    assert "no method 'ep'" in command(*words, "--label", "ep=x").err


@pytest.mark.slow
def test_a_notebook_shows_the_notice_of_compiling_and_the_picture_once(tmp_path):
    from jupyter_client import KernelManager

    manager = KernelManager(transport="ipc", ip=str(tmp_path / "k"))
    manager.start_kernel()
    client, shown = manager.client(), queue.SimpleQueue()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=60)
        setup = f"import gobmd_cplex as g; study = g.simulate(**{SMALL}, methods=['zf'])"
        new = "from gobmd_cplex.kernels.jit.compiled import kernel; kernel(lambda: 0)()"
        for code in (f"{setup}; {new}; study.plot()", "ax = study.plot(); study.plot(ax=ax);"):
            client.execute_interactive(code, timeout=120, output_hook=shown.put)
            messages = [shown.get()["content"] for _ in range(shown.qsize())]
            assert sum("image/png" in content.get("data", {}) for content in messages) == 1
            notices = sum("gobmd: compiling" in content.get("text", "") for content in messages)
            assert notices == code.startswith("import")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_tables_fit_80_columns(tmp_path):
    methods = {"native": "native", "a detector with a very long name " * 3 + "1": "zf"}
    for chosen in (["native", "two-stage-nml"], methods):
        study = gobmd.simulate(**SMALL, methods=chosen, pilots=2, node_limit=0)
        assert max(map(len, str(study).splitlines())) <= 80
    assert "name 1" in str(study)
    H, r, noise_var, x = gobmd.random_problem(64, 12, 60, seed=1, unit_energy=True)
    np.savez(tmp_path / "p.npz", H=H, r=r, noise_var=noise_var, x_hat=-x)
    for words in (["detect"], ["detect", "--llr", "--clip", 8], ["audit"]):
        out = command(*words, tmp_path / "p.npz", "--unit-energy").out
        assert 40 < max(map(len, out.splitlines())) <= 80
    assert max(map(len, command("demo").out.splitlines())) <= 80
