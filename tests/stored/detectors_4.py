"""The studies behind the samples that 1.3.0 wrote."""

import math

import gobmd_cplex as gobmd

OWN = gobmd.Constellation([0.1, 1, 1j, 2 + 1j], labels=[2, 0, 3, 1])
LINK = {
    "modulation": ["8psk", OWN],
    "quantizer": gobmd.Quantizer.mixed(
        [gobmd.Quantizer([0])] * 4 + [gobmd.Quantizer.uniform(2, 1.0), gobmd.Quantizer.ideal()]
    ),
}


def studies():
    """The keywords of `simulate` for each sample."""
    common = {"antennas": 6, "users": 2, "snr_db": [0, 10], "trials": 40}
    common["methods"] = ["gobmd", "native", "ep"]
    return {
        "lists": common | LINK,
        "mixed_bits": common | {"modulation": "32qam", "adc_bits": [1, 1, 2, 3, 3, math.inf]},
    }
