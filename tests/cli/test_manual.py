"""docs/command-line.md describes the parser as it is."""

import re
import shlex

import launch

from fem_gpav.cli import make_parser

PAGE = (launch.ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
GENERAL, *SECTIONS = PAGE.split("\n## `fem-gpav ")
BY_COMMAND = {re.match(r"\w+", section)[0]: section for section in SECTIONS}


def options_in(text):
    return set(re.findall(r"^\| `(--[\w-]+)", text, re.MULTILINE))


def options_of(parser):
    return set(re.findall(r"--[\w-]+", parser.format_usage())) | {"--help"}


def test_each_command_has_a_section_with_exactly_its_options():
    parser = make_parser()
    commands = parser._subparsers._group_actions[0].choices
    assert set(BY_COMMAND) == set(commands)
    everywhere = {"--help", "--traceback"}
    assert options_in(GENERAL) == options_of(parser) | everywhere
    for name, command in commands.items():
        assert options_in(BY_COMMAND[name]) == options_of(command) - everywhere


def test_the_commands_on_the_page_parse():
    lines = re.findall(r"^\$ .*?fem-gpav (.*)", PAGE, re.MULTILINE)
    assert lines
    for line in lines:
        make_parser().parse_args(shlex.split(line))
