"""Running hpcclust's own commands from these scripts."""

import shlex
import subprocess
import sys
from pathlib import Path

import hpcclust


def solve(*words: str | Path, output: Path, launcher: str = "") -> hpcclust.Results:
    """If the command fails, it has said why, and the script ends too."""
    program = [*shlex.split(launcher), sys.executable, "-m", "hpcclust"]
    command = [*program, *map(str, words), "-o", str(output)]
    print(shlex.join(command), file=sys.stderr)
    try:
        status = subprocess.run(command, stdout=subprocess.DEVNULL).returncode
    except OSError as error:
        sys.exit(f"can't start {command[0]}: {error.strerror}")
    if status:
        sys.exit(status)
    return hpcclust.load(output)
