"""The README and docs: their examples run, their sample output is true, and their links lead somewhere."""

import re
import shlex

import pytest
from support import FIXTURES, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SAMPLES = [sample for page in PAGES for sample in re.findall(r"(?s)```console\n\$ (.*?)\n(.*?)```", page.read_text())]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def fixtures_at_hand(folder):
    (folder / "fixtures").symlink_to(FIXTURES)


@pytest.mark.once
@each_page
def test_examples(run, page):
    """Python blocks run, as do shell blocks that use the fixtures. Output is shown only where it is checked."""
    text, names = page.read_text(), {}
    for language, code in re.findall(r"(?s)```(sh|python)\n(.*?)```", text):
        if language == "python":
            exec(code, names)
        elif "fixtures/" in code:
            for words in (shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("gidx ")):
                run(*words[1:])
    assert "```text" not in text


@pytest.mark.parametrize(("command", "shown"), SAMPLES, ids=[command for command, _ in SAMPLES])
def test_sample_output_is_what_the_command_prints(run, command, shown):
    """`...` stands for the rest of a field, or on its own line for any lines."""
    pattern = ""
    for line in shown.splitlines():
        fields = (re.escape(field).replace(re.escape("..."), r"\S*") for field in line.split())
        pattern += r"(.*\n)*" if line == "..." else r"[ \t]+".join(fields) + r"\n"
    assert re.match(pattern, run(*shlex.split(command)[1:]).out)


@each_page
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
