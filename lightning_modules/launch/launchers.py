"""Words what goes wrong in submitit or joblib, which Hydra passes on as a traceback."""

import traceback
from pathlib import Path

from gpricing.errors import ServiceError
from lightning_modules.launch.sweep import record_death

LAUNCHERS = ("submitit", "joblib")


def handle_launcher_error(error: Exception, sweep: Path | None) -> bool:
    """Return whether the error came from a launcher, and the sweep can now be concluded."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    raised_in = frames[-1].f_globals.get("__name__", "").partition(".")[0]
    if sweep is None or raised_in not in LAUNCHERS:
        return False
    # Hydra's launcher gives up at the first job that died, and has no other way to its jobs.
    launches = [frame.f_locals for frame in frames if frame.f_code.co_name == "launch"]
    if raised_in != "submitit" or not launches or "jobs" not in launches[-1]:
        raise ServiceError(f"{raised_in} failed: {error}") from error
    print("A job died. Waiting for the others, which go on even if you press Ctrl-C.", flush=True)
    for number, job in enumerate(launches[-1]["jobs"], launches[-1]["initial_job_idx"]):
        if job.exception() is not None:
            cause = f"Its process ended early, in the state {job.state}. See {job.paths.stderr}"
            record_death(sweep / str(number), cause)
    return True
