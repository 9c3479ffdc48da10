"""Why a solver or the queue gives no answer, or cannot start."""

from equishift.errors import EquishiftError


class BusyError(EquishiftError):
    """No solver became free in time. The request was not started, and is not at fault."""

    code = "busy"


class SolverCrashedError(EquishiftError):
    """The process that computed a synchronous request died."""

    code = "solver_crashed"


class QueueUnavailableError(EquishiftError):
    """The store is down, loading or full, or denies access. The same request will work once that is over."""

    code = "queue_unavailable"


class QueueFullError(EquishiftError):
    """As many jobs are unfinished as the service allows."""

    code = "queue_full"


class JobNotFoundError(EquishiftError):
    """No job has this id, or it has expired."""

    code = "not_found"


class NewerRecordError(EquishiftError):
    """A later release stored the job, in a format that this one does not know."""

    code = "newer_record"


class WorkerCrashedError(EquishiftError):
    """A step of the job crashed every time that it was tried."""

    code = "worker_crashed"


class JobCancelledError(EquishiftError):
    """A client cancelled the job."""

    code = "cancelled"


class StartupError(EquishiftError):
    """The service or its workers cannot start on this machine as configured."""

    code = "cannot_start"
