"""Run time against the users with 18 antennas at 10 dB, up to where exhaustive search gives out."""

from common import gobmd, new_axes, options, save, show

METHODS = ["native", "gobmd", "gobmd-paper", "exhaustive"]

chosen = options(__doc__)
link = {"antennas": 18, "snr_db": 10, "methods": METHODS}
users, trials = ([2, 3], 2) if chosen.quick else (range(2, 13), 20)
gobmd.simulate(**link, users=users[-3:], trials=2)  # loads the compiled code
studies = gobmd.simulate(**link, users=users, trials=trials)
if any(rate != 1 for study in studies for rate in study.ml_rate.values()):
    raise SystemExit(f"the exact methods disagree:\n{studies}")
show(
    f"Mean ms over {trials} problems; all objectives agree",
    [
        {"users": count, **{label: f"{1e3 * s[0]:.3f}" for label, s in study.seconds.items()}}
        for count, study in zip(users, studies, strict=True)
    ],
)
ax = new_axes(title="18 antennas, 10 dB")
studies.plot(ax=ax, measure="seconds", labels={name: name for name in METHODS})
save(ax, chosen.out / "runtime.png")
