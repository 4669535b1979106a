"""What each solving command computes: its tasks, and its rows."""

from importlib import import_module

from hpcclust.job import Job
from hpcclust.scan.work import Study

_CLASSES = {"run": "RunStudy", "levels": "LevelsStudy", "bethe": "BetheStudy", "dmrg": "DmrgStudy"}


def study_for(command: str, job: Job) -> Study:
    """The study of a solving command for this job. Only that command's module is imported."""
    study: Study = getattr(import_module(f"{__name__}.{command}"), _CLASSES[command])(job)
    return study
