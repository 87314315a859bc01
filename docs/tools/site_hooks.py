"""What MkDocs adds to the pages: the commands' help, and equations that need no network."""

import html
import re
import subprocess
import sys

from latex2mathml.converter import convert

_HELP_MARK = "<!-- The site has the help of every command here. -->"
_COMMAND = "import sys, ionmill.cli.main as m; sys.exit(m.main())"
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace(_HELP_MARK, _help()) if _HELP_MARK in markdown else markdown


def on_page_content(content: str, **_: object) -> str:
    return _EQUATION.sub(_as_mathml, content)


def _help(*command: str) -> str:
    text = subprocess.check_output([sys.executable, "-c", _COMMAND, *command, "--help"], text=True)
    below = re.findall(r"^ {4}([a-z]+)\s", text, re.MULTILINE)
    own = f"## {' '.join(['ionmill', *command])}\n\n```text\n{text}```\n"
    return "\n".join([own, *(_help(*command, name) for name in below)])


def _as_mathml(found: re.Match[str]) -> str:
    tag, latex = found[1], html.unescape(found[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if unknown := re.search(r">(\\[A-Za-z]+)<", mathml):
        raise ValueError(f"{unknown[1]} cannot be typeset in {latex}")
    return f'<{tag} class="equation">{mathml}</{tag}>'
