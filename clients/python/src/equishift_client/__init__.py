"""A client for the Equishift service. Problems are the dictionaries of its HTTP API; results hold arrays."""

from equishift_client.client import Client
from equishift_client.errors import (
    AuthenticationError,
    EquishiftError,
    EquishiftWarning,
    InvalidRequestError,
    JobFailedError,
    NoAnswerError,
    NotFoundError,
    OutOfRangeError,
    UnavailableError,
    WaitTimeoutError,
)
from equishift_client.results import (
    Branch,
    Design,
    Imported,
    Job,
    Member,
    Notice,
    Point,
    Protocol,
    Simulation,
    Waveform,
    WaveformSummary,
)

__all__ = [
    "AuthenticationError",
    "Branch",
    "Client",
    "Design",
    "EquishiftError",
    "EquishiftWarning",
    "Imported",
    "InvalidRequestError",
    "Job",
    "JobFailedError",
    "Member",
    "NoAnswerError",
    "NotFoundError",
    "Notice",
    "OutOfRangeError",
    "Point",
    "Protocol",
    "Simulation",
    "UnavailableError",
    "WaitTimeoutError",
    "Waveform",
    "WaveformSummary",
]
