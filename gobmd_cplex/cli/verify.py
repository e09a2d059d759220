"""The command `gobmd verify`."""

from argparse import Namespace
from typing import Any

import numpy as np

from ..certificate.check import answer_of, verify
from ..certificate.format import load_certificates
from ..errors import InputError
from ..files.tables import Row
from .output import Results, symbols_text
from .problem_file import load_problems
from .streams import note


def run(options: Namespace) -> bool:
    problems = load_problems(options, answers="optional")
    batch, certificates = problems.batch, load_certificates(options.certificate)
    if len(certificates) != len(batch):
        raise InputError(
            f"{options.file} holds {len(batch)} problems, but {options.certificate} holds "
            f"{len(certificates)} certificates"
        )
    x = problems.answers
    if x is None:
        own = [answer_of(batch, one) for one in certificates]
        if any(answer is None for answer in own):
            raise InputError(
                f"{options.certificate} is for other symbols. Check the modulation, the number of "
                "users, and whether H is real or complex"
            )
        x = np.array(own).reshape(*batch.shape, -1)
    link = batch.link.keywords
    verdicts = [
        verify(batch.H[at], batch.r[at], x[at], one, noise_var=batch.noise_var[at], **link)
        for at, one in zip(np.ndindex(batch.shape), certificates, strict=True)
    ]
    whose = "the certificate's own" if problems.answers is None else "the file's"
    note(problems.used)
    Results(batch.shape, {"verified": np.reshape(verdicts, batch.shape), "x": x}).show(
        options.json, _columns, f"{sum(verdicts)} of {len(verdicts)} verified ({whose} answers)"
    )
    return all(verdicts)


def _columns(record: dict[str, Any]) -> Row:
    verdict = "proven optimal" if record["verified"] else "NOT proven"
    return {"problem": record["problem"], "verdict": verdict, "x": symbols_text(record["x"])}
