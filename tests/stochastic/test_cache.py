import os
import subprocess
import sys

import numba
import pytest

from epicross.stochastic import cache

SOURCE = "def kernel(x):\n    return x + 41.0\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EPICROSS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def from_disk(source=SOURCE):
    """Use the kernel as a new process would, and say whether it came from the cache."""
    kernel = cache.compiled.__wrapped__(source)
    assert kernel(1.0) == 42.0
    return bool(kernel._dispatcher.stats.cache_hits)


def test_the_second_use_compiles_nothing(folder):
    assert [from_disk(), from_disk()] == [False, True]


def flip_a_byte(data):
    middle = len(data) // 3
    return data[:middle] + bytes([data[middle] ^ 0xFF]) + data[middle + 1 :]


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "seal", "kernel.py"])
@pytest.mark.parametrize("damage", [flip_a_byte, lambda data: data[: len(data) // 2]])
def test_a_corrupt_entry_is_replaced(folder, pattern, damage):
    from_disk()
    (file,) = folder.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [from_disk(), from_disk()] == [False, True]


def test_an_upgrade_of_numba_meets_no_stale_entry(folder, monkeypatch):
    from_disk()
    monkeypatch.setattr(numba, "__version__", "99.0")
    assert not from_disk()


def test_an_upgrade_of_what_a_kernel_imports_meets_no_stale_entry(folder, monkeypatch):
    source, text_of = f"from epicross.stochastic.course import move\n{SOURCE}", cache._text_of
    from_disk(source)
    # The source reaches this module only through another.
    monkeypatch.setattr(cache, "_text_of", lambda name: text_of(name) + "#" * ("draws" in name))
    assert [from_disk(source), from_disk(source)] == [False, True]


def test_a_cache_that_cannot_be_written_is_no_error(folder):
    # A file in the folder's place stops every user, where permissions would not stop root.
    folder.write_text("in the way")
    from_disk()
    assert folder.read_text() == "in the way"


def test_processes_may_compile_the_same_kernel_at_once(folder):
    script = (
        "from epicross.stochastic.cache import compiled\n"
        f"print('ready', flush=True); input(); print(compiled({SOURCE!r})(1.0))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": os.environ}
    processes = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(3)]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 3
    for process in processes:
        print(file=process.stdin, flush=True)
    assert [process.communicate(timeout=120)[0] for process in processes] == ["42.0\n"] * 3
    from_disk()
    assert from_disk()
