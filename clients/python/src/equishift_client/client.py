"""One method for each thing that the service does."""

import io
import json
import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

import httpx
import numpy as np

from equishift_client.errors import EquishiftWarning, JobFailedError, WaitTimeoutError
from equishift_client.progress import draw_bar
from equishift_client.results import (
    Array,
    Branch,
    Design,
    Document,
    Imported,
    Job,
    Notice,
    Protocol,
    Simulation,
    Waveform,
    WaveformSummary,
    notices,
    with_arrays,
)
from equishift_client.transport import Result, Transport, as_json, plain, read_json

Problem = Mapping[str, Any]
File = str | os.PathLike[str]
Progress = bool | Callable[[Job], None]
Route = Literal["simulations", "escape-times", "durations", "designs"]

_ENSEMBLE_LEFT_OUT = Notice(
    "ensemble_left_out", "The files also give an ensemble, which `import_ensemble` returns with the model."
)


class Client:
    """A connection to the service at `url`, by default `EQUISHIFT_URL` or else this machine.

    `api_key` defaults to `EQUISHIFT_API_KEY`. A request may be silent for `timeout` seconds, and is repeated
    for `retry_for` seconds while the service is busy or restarting. The service's warnings are raised as
    `EquishiftWarning`s.

    `ca_file`, by default `EQUISHIFT_CA_FILE`, is a PEM file with a private certificate or its authority's. An
    https address is then trusted by that file alone.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 60,
        retry_for: float = 60,
        ca_file: File | None = None,
    ) -> None:
        url = url or os.environ.get("EQUISHIFT_URL") or "http://127.0.0.1:8000"
        api_key = api_key or os.environ.get("EQUISHIFT_API_KEY")
        trusted = os.fspath(ca_file) if ca_file else os.environ.get("EQUISHIFT_CA_FILE")
        self._transport = Transport(url, api_key, timeout, retry_for, trusted)
        self._longest_poll = min(timeout / 2, 30)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def solve(self, problem: Problem) -> Protocol:
        """Return the protocol for a problem, with its path and its cost."""
        protocol = Protocol.of(self._post("protocols", problem))
        _warn(protocol.warnings)
        return protocol

    def equilibria(self, model: Problem, control: Any = 0) -> Array:
        """Return the stable states that were found under a constant control, one in each row."""
        document = self._post("equilibria", {"model": model, "control": control})
        _warn(notices(document["warnings"]))
        return np.array([each["state"] for each in document["equilibria"]], dtype=np.float64)

    def branch(self, problem: Problem) -> Branch:
        """Return the stable states between a problem's start and its target."""
        document = self._post(
            "branches", {k: problem[k] for k in ("model", "start", "target") if k in problem}
        )
        _warn(notices(document["warnings"]))
        return Branch.of(document)

    def waveform(self, problem: Problem, **output: Any) -> Waveform:
        """Return a device's samples. `output` adds to the problem's own: `sample_rate`, `gain`, and so on."""

        def read(response: httpx.Response) -> Waveform:
            samples = np.load(io.BytesIO(response.read()))
            return Waveform(**vars(WaveformSummary.of(response.headers)), samples=samples)

        waveform = self._sample(problem, {**output, "format": "npy"}, read)
        _warn(waveform.warnings)
        return waveform

    def save_waveform(self, problem: Problem, path: File, **output: Any) -> WaveformSummary:
        """Stream a waveform to a .csv, .npy, .mat or .json file, which appears only once it is whole."""
        target = Path(path)
        partial = target.with_name(target.name + ".part")

        def read(response: httpx.Response) -> WaveformSummary:
            with partial.open("wb") as file:
                file.writelines(response.iter_bytes())
            return WaveformSummary.of(response.headers)

        try:
            summary = self._sample(problem, {"format": target.suffix[1:].lower(), **output}, read)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        _warn(summary.warnings)
        return summary

    def import_community(
        self,
        interactions: File,
        growth_rates: File | None = None,
        *,
        susceptibilities: File | None = None,
        **options: Any,
    ) -> Document:
        """Return the Lotka–Volterra `model` in CSV, TSV or xlsx files. Check the orientation it warns of."""
        if options.keys() & {"draws", "covariance"}:
            raise TypeError("`draws` and `covariance` give an ensemble. Call `import_ensemble` with them.")
        files = {"interactions": interactions, "growth_rates": growth_rates}
        document = self._upload("lotka-volterra", options, **files, susceptibilities=susceptibilities)
        _warn([*notices(document["warnings"]), *([_ENSEMBLE_LEFT_OUT] if document.get("ensemble") else [])])
        return dict(with_arrays(document["model"]))

    def import_ensemble(
        self,
        interactions: File | None = None,
        growth_rates: File | None = None,
        *,
        susceptibilities: File | None = None,
        draws: File | Sequence[File] | None = None,
        covariance: File | None = None,
        **options: Any,
    ) -> Imported:
        """Return a problem's `model` and `ensemble`, from a fit's posterior `draws` or its `covariance`."""
        document = self._upload(
            "lotka-volterra",
            options,
            interactions=interactions,
            growth_rates=growth_rates,
            susceptibilities=susceptibilities,
            draws=draws,
            covariance=covariance,
        )
        _warn(notices(document["warnings"]))
        return Imported(document, "model", "ensemble")

    def import_sbml(
        self, sbml: File, controls: str | Sequence[str] | None = None, **options: Any
    ) -> Imported:
        """Return a problem's `model` and `start`. `controls` are ids of parameters or constant species."""
        document = self._upload("sbml", {"controls": controls, **options}, sbml=sbml)
        _warn(notices(document["warnings"]))
        return Imported(document, "model", "start")

    def import_protocol(self, protocol: File, **options: Any) -> Document:
        """Return a recorded protocol as a problem's `method`."""
        document = self._upload("protocol", options, protocol=protocol)
        _warn(notices(document["warnings"]))
        return dict(with_arrays(document["method"]))

    def simulate(
        self, problem: Problem, *, progress: Progress = True, timeout: float | None = None
    ) -> Simulation:
        """Queue a simulation, and wait for its success rates."""
        result = self.wait(self.submit(problem), progress=progress, timeout=timeout)
        _warn(_all_notices(result))
        return Simulation.of(result)

    def escape_times(
        self, request: Problem, *, progress: Progress = True, timeout: float | None = None
    ) -> Document:
        """Queue the mean escape times at fixed controls, and wait for them."""
        result = self.wait(self.submit(request, "escape-times"), progress=progress, timeout=timeout)
        _warn(_all_notices(result))
        return dict(with_arrays(result))

    def durations(
        self, request: Problem, *, progress: Progress = True, timeout: float | None = None
    ) -> Document:
        """Queue the search for the cheapest duration that is safe enough, and wait for it."""
        result = self.wait(self.submit(request, "durations"), progress=progress, timeout=timeout)
        _warn(_all_notices(result))
        return dict(with_arrays(result))

    def design(self, request: Problem, *, progress: Progress = True, timeout: float | None = None) -> Design:
        """Queue the design of a protocol under noise, and over an `ensemble` if there is one, and wait."""
        result = self.wait(self.submit(request, "designs"), progress=progress, timeout=timeout)
        _warn(_all_notices(result))
        return Design.of(result)

    def submit(self, request: Problem, route: Route = "simulations") -> Job:
        """Queue a request and return at once. The job has already ended if its result was cached."""
        return Job.of(self._post(route, request))

    def job(self, job: Job | str, wait: float = 0) -> Job:
        """Return a job as it is now, or as soon as it ends within `wait` seconds."""
        return Job.of(
            self._transport.request("GET", _job_path(job), read_json, params={"wait": f"{wait:.3f}"})
        )

    def cancel(self, job: Job | str) -> Job:
        """Stop a job for all who submitted it; where keys see only their own jobs, withdraw from it."""
        return Job.of(self._transport.request("DELETE", _job_path(job), read_json))

    def wait(self, job: Job | str, *, progress: Progress = True, timeout: float | None = None) -> Document:
        """Return a job's result as plain JSON. `progress` draws a bar, or is called with each sighting."""
        show = progress if callable(progress) else draw_bar if progress else None
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        poll = min(0.5, self._longest_poll) if show else self._longest_poll
        seen = job if isinstance(job, Job) else self.job(job)
        while True:
            if show:
                show(seen)
            if seen.result is not None:
                return seen.result
            if seen.has_ended:
                raise JobFailedError(seen.error or {"code": "cancelled", "detail": "The job was cancelled."})
            if (left := deadline - time.monotonic()) <= 0:
                detail = (
                    f"The job is still {seen.status} after {timeout:g} s. Wait for it again, or cancel it."
                )
                raise WaitTimeoutError({"code": "wait_timeout", "detail": detail, "job_id": seen.id})
            seen = self.job(seen, wait=min(poll, left))

    def _post(self, route: str, document: Problem) -> Any:
        return self._transport.request("POST", f"/v1/{route}", read_json, **as_json(dict(document)))

    def _sample(self, problem: Problem, output: Document, read: Callable[[httpx.Response], Result]) -> Result:
        # The problem's own choices for a CSV file mean nothing in another format.
        own = dict(problem.get("output", {}))
        for name in () if output["format"] == "csv" else ("delimiter", "decimal", "header", "time_column"):
            own.pop(name, None)
        return self._transport.request(
            "POST", "/v1/waveforms", read, **as_json({**problem, "output": {**own, **output}})
        )

    def _upload(self, route: str, options: Document, **paths: File | Iterable[File] | None) -> Any:
        files = [
            (role, (Path(path).name, Path(path).read_bytes()))
            for role, given in paths.items()
            for path in ([given] if isinstance(given, str | os.PathLike) else given or ())
        ]
        for name in ("columns", "controls", "control_names", "susceptibility_columns"):
            if isinstance(options.get(name), list | tuple):
                options = {**options, name: ",".join(map(str, options[name]))}
        fields = {
            name: value if isinstance(value, str) else json.dumps(value, default=plain)
            for name, value in options.items()
            if value is not None
        }
        return self._transport.request("POST", f"/v1/imports/{route}", read_json, files=files, data=fields)


def _job_path(job: Job | str) -> str:
    return f"/v1/jobs/{quote(job.id if isinstance(job, Job) else job, safe='')}"


def _all_notices(result: Document) -> Iterable[Notice]:
    """Return a result's warnings and those of its points, each once."""
    parts = [result, result.get("protocol", {}), result.get("check", {}), *result.get("points", [])]
    return dict.fromkeys(notice for part in parts for notice in notices(part.get("warnings") or []))


def _warn(found: Iterable[Notice]) -> None:
    for notice in found:
        warnings.warn(f"{notice.message} [{notice.code}]", EquishiftWarning, stacklevel=3)
