"""The separate Python environment that holds FiPy and py-pde."""

import subprocess
import sys
from pathlib import Path

REQUIREMENTS = Path(__file__).resolve().with_name("requirements.txt")
FOLDER = REQUIREMENTS.parents[2] / ".venv-peers"


def peer_python() -> Path:
    """Return its interpreter, having installed it if it is missing, unfinished or out of date."""
    python, stamp = FOLDER / "bin" / "python", FOLDER / "installed.txt"
    wanted = REQUIREMENTS.read_text()
    if not (python.exists() and stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing FiPy and py-pde into {FOLDER}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", FOLDER], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "-r", REQUIREMENTS]
        subprocess.run(install, stdout=sys.stderr, check=True)
        stamp.write_text(wanted)
    return python
