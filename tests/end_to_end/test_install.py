"""The demo, installed away from the checkout."""

import re
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support.build import ROOT
from tests.support.servers import clean_environment, eventually, http, program


def sh(*argv, cwd=None):
    subprocess.run(list(map(str, argv)), check=True, cwd=cwd)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_demo_runs(servers, tmp_path, origin):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "dist", "tripwatch-data"))
    if origin == "wheel":
        sh(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
        (requirement,) = (source / "dist").glob("*.whl")
    else:
        git = [program("git"), "-c", "user.name=Test", "-c", "user.email=test@example.org"]
        for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test", "--no-gpg-sign"]):
            sh(*git, *command, cwd=source)
        requirement = f"git+{source.as_uri()}"

    # The dependencies are borrowed from this environment, to need no network. Its link to the checkout is not.
    venv.create(environment)
    (packages,) = environment.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    flags = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    sh(environment / "bin/python", "-m", "pip", "install", *flags, requirement, cwd=tmp_path)
    shutil.rmtree(source)
    found = subprocess.check_output([environment / "bin/python", "-I", "-c", "import service; print(service.__file__)"])
    assert Path(found.decode().strip()).is_relative_to(environment)

    demo = servers.start([environment / "bin/tripwatch", "demo", "--listen", "127.0.0.1:0"], env=clean_environment())
    url = eventually(lambda: re.search(r"Report +(\S+)", demo.log))[1]
    assert eventually(lambda: http.get(url).json()["latest"]["T1"])["hot_spot_c"] > 27
    assert demo.stop() == 0
    assert "Traceback" not in demo.log
