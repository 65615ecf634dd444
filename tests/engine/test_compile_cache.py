import shutil
import subprocess
import sys
from pathlib import Path

import polysearch

CALLER = """
from polysearch.engine.jit import kernel
from polysearch.engine.probe.callee import answer

@kernel
def ask():
    return answer()
"""
CALLEE = "from polysearch.engine.jit import step\n\n@step\ndef answer():\n    return {}\n"
ASK = "from polysearch.engine.probe import ask; print(ask(), sum(ask.stats.cache_hits.values()))"


def test_an_edited_callee_is_compiled_anew_and_then_cached(tmp_path):
    package = tmp_path / "polysearch"
    shutil.copytree(Path(polysearch.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    probe = package / "engine" / "probe"
    probe.mkdir()
    (probe / "__init__.py").write_text(CALLER)

    def ask(answer):
        (probe / "callee.py").write_text(CALLEE.format(answer))
        return subprocess.check_output([sys.executable, "-B", "-c", ASK], cwd=tmp_path, text=True).split()

    assert [ask(1), ask(22), ask(22)] == [["1", "0"], ["22", "0"], ["22", "1"]]
