"""The `micropython` and `rp2040` targets run the linked firmware; these are the rules' corners."""

import subprocess
import sys

import pytest

from ultracap.errors import InputError
from ultracap.files import device_folder
from ultracap.flashing.linking import Linker
from ultracap.flashing.package import prepared_firmware
from ultracap_hil.port import load
from ultracap_protocol.crash_place import LINE_BITS, file_code

SOURCES = {
    "ucap.tools.double": "def double(n):\n    return 2 * n\n",
    "ucap.tools.root": "class Root:\n    value = 3\n",
    "ucap.tools.unused": "raise SystemExit('never loaded')\n",
    "ucap.job.tools": "class Job:\n    size = 5\n",
    "ucap.job.run": "from ucap.job.tools import Job as Work\nfrom ucap.tools import double\n"
    "class Run(Work):\n    def result(self):\n        return double.double(self.size)\n",
    "ucap.job.other": "from ucap.job.tools import Job\nclass Other(Job):\n    pass\n",
    "ucap.top": "from ucap.tools.double import double as twice\nfrom ucap.tools.root import Root\n"
    "if False:\n    from ucap.tools.unused import Nothing\n"
    "class Top:\n    def run(self):\n        from ucap.job.run import Run\n"
    "        return twice(Root.value), Run().result()\n"
    "    def other(self):\n        from ucap.job.other import Other\n",
    "main": "import sys\nfrom ucap.top import Top\n"
    "print(Top().run(), sorted(name for name in sys.modules if name.startswith('ucap.')))\n",
}


def test_files_are_joined_only_with_those_that_the_same_imports_load(tmp_path):
    linker = Linker(SOURCES)
    assert linker.parts["ucap.top"] == ["ucap.tools.double", "ucap.tools.root", "ucap.top"]
    assert "ucap.tools.unused" not in linker.homes
    (tmp_path / "ucap").mkdir()
    for module, text in linker.linked(SOURCES).items():
        (tmp_path / f"{module.replace('.', '/')}.py").write_text(text)
    said = subprocess.run([sys.executable, "main.py"], cwd=tmp_path, capture_output=True, text=True)
    assert said.stdout == "(6, 10) ['ucap.run', 'ucap.tools_', 'ucap.top']\n", said.stderr


def test_two_things_of_one_name_are_refused():
    sources = SOURCES | {"ucap.tools.root": "class Root:\n    pass\ndef double():\n    pass\n"}
    with pytest.raises(InputError, match=r"ucap\.tools\.root\.double and ucap\.tools\.double\.double"):
        Linker(sources)


def test_the_board_and_the_host_give_each_files_first_and_last_line():
    texts, *_, linker = prepared_firmware()
    on_board = dict(vars(load("common.crash_place")))
    source = (device_folder() / "ucap/common/crash_place.py").read_text(encoding="utf-8")
    joined = texts["lib/ucap/crash_place.py"].splitlines()
    [table] = [line.partition(" = ")[2] for line in joined if "|scheduler " in line]
    exec(source.replace('= ""', f"= {table}"), on_board)
    for home, modules in linker.parts.items():
        before = 0
        for module in modules:
            path = f"{module.replace('.', '/')}.py"
            lines = (device_folder() / path).read_text(encoding="utf-8").count("\n")
            for line in (1, lines):
                frame = f'File "{home.removeprefix("ucap.")}", line {before + line}, in ab'
                assert on_board["crash_place"](frame) == file_code(path) << LINE_BITS | line
                assert linker.in_source_terms(frame) == f'File "{module.split(".")[-1]}", line {line}, in ab'
            before += lines + 1
        assert before == texts[f"lib/{home.replace('.', '/')}.py"].count("\n") + 1
