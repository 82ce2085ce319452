"""`python check.py PYTHON`: what mypy and Jedi make of `program.py`, with PYTHON's packages."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jedi


def mypy_faults(program, python):
    options = ["--config-file=", "--warn-unused-ignores", "--python-executable", python]
    command = [sys.executable, "-m", "mypy", *options, program.name]
    run = subprocess.run(command, cwd=program.parent, capture_output=True, text=True)
    return [run.stdout + run.stderr] if run.returncode else []


def jedi_faults(program, python):
    environment, lines = (
        jedi.create_environment(python, safe=False),
        program.read_text().split("\n"),
    )
    marked = [
        (i, *line.split("  # offers ")) for i, line in enumerate(lines) if "  # offers " in line
    ]
    assert marked
    for number, code, names in marked:
        text = "\n".join([*lines[:number], f"{code}."])
        script = jedi.Script(text, path=program, environment=environment)
        if lacking := set(names.split()) - {each.name for each in script.complete()}:
            yield f"After {code}, Jedi does not offer {', '.join(sorted(lacking))}."


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:  # away from the checkout and its settings
        program = Path(shutil.copy(Path(__file__).with_name("program.py"), folder))
        faults = [*mypy_faults(program, sys.argv[1]), *jedi_faults(program, sys.argv[1])]
    sys.exit("\n".join(faults) or 0)
