"""What each solving command computes: its tasks, and its rows."""

from importlib import import_module

from hpcclust.job import Job
from hpcclust.scan.work import Study

_CLASSES = {"run": "RunStudy", "levels": "LevelsStudy", "bethe": "BetheStudy", "dmrg": "DmrgStudy"}


def study_for(command: str, job: Job) -> Study:
    """Imports only what the command needs."""
    study: Study = getattr(import_module(f"{__name__}.{command}"), _CLASSES[command])(job)
    return study
