"""Try an installed kbias in the current folder, which is empty. Run by dev.py and by nox."""

import json
import subprocess
import sys
from pathlib import Path

import kbias

CHECKOUT = Path(__file__).resolve().parents[1] / "kbias"
assert Path(kbias.__file__).resolve().parent != CHECKOUT, "this is the checkout, not the wheel"
assert not any(Path().iterdir()), "the folder is not empty"


def command(line):
    """The output of a command, and whether it imported JAX."""
    words = [sys.executable, "-X", "importtime", "-m", "kbias", *line.split()]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", check=False)
    lines = done.stderr.splitlines()
    errors = [line for line in lines if not line.startswith("import time:")]
    assert done.returncode == 0, "\n".join(errors)
    assert not any("plugin" in line for line in errors), errors
    return done.stdout, any(" jax." in line for line in lines)


text, with_jax = command("run --out results")
assert "simulated" in text.lower().partition("\n")[0]
assert with_jax
assert "data:image/svg" in Path("results/report.html").read_text(encoding="utf-8")
record = json.loads(Path("results/result.json").read_bytes())
assert 0 < record["lower_bound"] <= record["simulated"]["true_bias"]
assert json.loads(command("run --tolerance msm --gamma 1.5 --json")[0])["rejected"]

command("example .")
assert "kbias <- function" in Path("kbias.R").read_text(encoding="utf-8")
for light in ("--help", "check"):
    assert not command(light)[1], f"kbias {light} imported JAX"
print(f"kbias works from {Path(kbias.__file__).parent}")
