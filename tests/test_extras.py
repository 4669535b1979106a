import configparser
import json
import sys
from pathlib import Path

import pytest

from hpcclust.errors import InputError
from hpcclust.extras import require

OPTIONAL = {"tenpy": "dmrg", "matplotlib": "plot", "mpi4py": "mpi", "slepc4py": "petsc"}


def test_an_installed_module_is_returned():
    assert require("json.decoder") is json.decoder


@pytest.mark.parametrize(("module", "extra"), OPTIONAL.items())
def test_a_missing_module_names_the_packages_of_its_extra(module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"not installed.*pip install ") as error:
        require(module)
    metadata = configparser.ConfigParser()
    metadata.read(Path(__file__).parents[1] / "setup.cfg")
    required = metadata["options.extras_require"][extra].strip().splitlines()
    named = str(error.value).partition("pip install ")[2].split()
    assert named == [line.split()[0] for line in required]


def test_a_broken_module_gives_its_own_reason(tmp_path, monkeypatch):
    (tmp_path / "half_installed.py").write_text("import its_absent_part")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"can't be imported.*its_absent_part"):
        require("half_installed")
