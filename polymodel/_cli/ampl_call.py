"""The command line of a solver for AMPL, as Gay's "Hooking Your Solver to AMPL" has it."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polymodel import OptionError
from polymodel._cli.options import NOT_TEXT, typed

USAGE = """\
usage: polymodel [FLAG ...] STUB [-AMPL] [NAME=VALUE ...]

Solves STUB.nl. With -AMPL or -s, writes STUB.sol. For the other commands, run polymodel --help.

  --        end of the flags
  -=        list the options, which are also read from the variable polymodel_options
  -!        list the result codes
  -?        show this text
  -e        do not echo the options
  -of FILE  write the .sol file to FILE
  -s        write the .sol file without -AMPL
  -v        show the version"""

OPTIONS = """\
backend      the backend (default: auto); its own options may be given too
gap          the relative gap that counts as optimal (default: 1e-6); also mipgap, mip:gap
logfile      a file for the solver's log; also tech:logfile
objno        which objective, counted from 1; 0 for none (default: 1); also obj:no
rc           0 to leave out the suffixes rc, ipopt_zL_out and ipopt_zU_out (default: 1)
seed         the random seed (default: 0); also tech:seed
time_limit   in seconds (default: work that suits the model); also timelimit, timelim, maxtime, lim:time
tolerance    the relative error of the model's data (default: 1e-12)
verbose      1 to print the solver's log (default: 0); also outlev, tech:outlev
version      takes no value, and prints the version; also tech:version
wantsol      the sum of 1 write .sol, 2 print the point, 4 print duals, 8 no message; also tech:wantsol
workers      the number of threads (default: one for each core); also threads, tech:threads"""

_ALIASES = {
    alias: line.split()[0]
    for line in OPTIONS.splitlines()
    for alias in line.partition("; also ")[2].replace(",", " ").split()
}
# The word `version`; or NAME=VALUE or NAME VALUE, where the value may be in quotes.
_OPTION = re.compile(
    r"""\s*(?: (?:tech:)?version
             | ([^\s=]+) (?:\s*=\s*|\s+) (?:"([^"]*)"|'([^']*)'|([^\s="'][^\s=]*)) )(?=\s|$)""",
    re.VERBOSE | re.IGNORECASE,
)
_QUESTIONS = ("-=", "-!", "-?", "-v")


@dataclass
class Call:
    question: str | None = None  # a flag that asks for a text instead of a solve
    source: Path = Path()
    target: Path = Path()
    must_write: bool = False
    echo: bool = True
    assignments: Sequence[str] = ()


def is_meant(words: Sequence[str], commands: Collection[str]) -> bool:
    """Whether the words are such a command line. A misspelt command is none, since it names no file."""
    if "-AMPL" in words:
        return True
    if not words or words[0] in (*commands, "-v"):
        return False
    is_flag = re.fullmatch(r"-([-=!?esu]|(of|bf|i).*)", words[0])
    return bool(is_flag) or words[0].lower().endswith(".nl") or os.path.isfile(f"{words[0]}.nl")


def parse(arguments: Sequence[str]) -> Call:
    words = [word for word in arguments if word != "-AMPL"]
    call, target = Call(must_write="-AMPL" in arguments), None
    while words and words[0].startswith("-") and (flag := words.pop(0)) != "--":
        if flag in _QUESTIONS:
            return Call(flag)
        if flag == "-e":
            call.echo = False
        elif flag == "-s":
            call.must_write = True
        elif flag.startswith("-of") and (flag[3:] or words):
            target, call.must_write = Path(flag[3:] or words.pop(0)), True
        else:
            raise OptionError(f"cannot use the flag {flag[:40]}. `polymodel '-?'` lists the flags.")
    if not words:
        raise OptionError("expected a stub, as in: polymodel model.nl -AMPL")
    name, *call.assignments = words
    stub = name[:-3] if name.lower().endswith(".nl") else name
    call.source, call.target = Path(f"{stub}.nl" if stub == name else name), target or Path(f"{stub}.sol")
    return call


def options(call: Call) -> dict[str, Any]:
    """Those on the command line override those in the environment."""
    found = {}
    for text in (os.environ.get("polymodel_options", ""), " ".join(map(_quoted, call.assignments))):  # noqa: SIM112
        position = 0
        while text[position:].strip():
            if not (match := _OPTION.match(text, position)):
                raise OptionError(f"expected NAME=VALUE, found {text[position:].strip()[:40]!r}.")
            name, value = (match[1] or "version").lower().replace("-", "_"), match[match.lastindex or 0]
            name, position = _ALIASES.get(name, name), match.end()
            if name in NOT_TEXT:
                raise OptionError(f"{name} cannot be given as text. `polymodel -=` lists the options.")
            found[name] = value if name == "logfile" else typed(value)
            if call.echo and match[1]:
                print(match[0].strip())
    return found


def _quoted(word: str) -> str:
    """The shell has taken the quotes from a value with spaces."""
    name, equals, value = word.partition("=")
    return f'{name}="{value}"' if equals and " " in value and not value.startswith(("'", '"')) else word
