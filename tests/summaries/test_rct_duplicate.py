import re
import runpy
import sys


def test_the_published_pairs_give_their_three_counts(
    root, shared_data, tmp_path, monkeypatch, capsys
):
    table, plot = shared_data / "rct_duplicate" / "results.csv", tmp_path / "pairs.png"
    monkeypatch.setattr(sys, "argv", ["rct_duplicate.py", str(table), "--out", str(plot)])
    runpy.run_path(str(root / "examples" / "rct_duplicate.py"), run_name="__main__")
    counts = re.findall(r"(\d+) (?:pairs|have)", capsys.readouterr().out)
    assert counts == ["29", "23", "20", "7"]
    assert plot.read_bytes().startswith(b"\x89PNG")
