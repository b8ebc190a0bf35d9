"""Says where text fails to be TOML, and what would probably mend it."""

import re
import tomllib

LONGEST_LINE = 1000

_VALUE = r"([=\[,]\s*)"
_MENDS = [
    # What to find in the line, and what to put there. Each is tried before it is suggested.
    (r"[\u201c-\u201f\u2018\u2019\xab\xbb]", '"', "use straight quotes"),
    (r"[^\S \t]|[\u200b-\u200d\u2060]", " ", "retype its spaces, since one is not a plain space"),
    (r"[\u2010-\u2015\u2212]", "-", "use a plain hyphen"),
    (r"^\s*```.*", "", "remove this line"),
    (r"//|^\s*[;%]", "#", "begin a comment with #"),
    (r"\\", "/", "write a path with /, or put the text in single quotes"),
    (r"\s*(==|:)\s*", " = ", "write key = value"),
    (r"(?i)\b(true|false|yes|no)\b", "true", "write true or false, in lower case"),
    (r"(?<=\d),(?=\d)", ".", "write a decimal point, and no commas within a number"),
    (r"(?<!\d)\.(?=\d)|(?<=\d)\.(?!\d)", "1.0", "put a digit on each side of a decimal point"),
    (r"\d\s*(%|[/*^]+\s*\d)", "1", "write the value as a decimal number"),
    (r"\s*[,;]\s*(?=}|$)", "", "remove the comma or semicolon at the end"),
    (r"^\s*\[+\s*system\s*\]*", "[[system]]", "write [[system]]"),
    (r"=\s*\(?([\d.]+(\s*,\s*[\d.]+)+)\)?", r"= [\1]", "put a list in square brackets"),
    (r"""(?<=[\d"'}\]])\s+(?=[\w"{])""", ", ", "put a comma between one value and the next"),
    (_VALUE + r"""(?!true|false)([^\W\d][^=,#"'}\]]*+)(?!=)""", r'\1"\2"', "put text in quotes"),
    (r"^(\s*\w+) +(\w+\s*=)", r"\1_\2", "join the words of a key with _"),
    (r"^(\s*[\w-]+)\s+(?=[^=\s])", r"\1 = ", "put = after the key"),
    (r"=\s*$", "= 1", "give the key a value"),
    (r"$", '"', "close the quotes"),
    (r",\s*$", "},", "close each { on the line that opens it"),
    (r"$", "}", "close each { on the line that opens it"),
]
_OTHERWISE = {
    "Unclosed array": "look on this line and the one before for a missing comma or ]",
    "Cannot overwrite": "give the key once, or begin the next system with [[system]]",
    "Duplicate": "give the key once",
    "Cannot declare": "begin each system with [[system]], in double brackets",
    "": "check its quotes, commas and brackets, and that each ] above it is there",
}


def describe_typo(text: str, error: tomllib.TOMLDecodeError) -> str:
    lines = text.rstrip().split("\n")
    number = min(_line_of(error, text), len(lines))
    line = lines[number - 1]

    def mends(pattern: str, replacement: str) -> bool:
        mended = re.sub(pattern, replacement, line)
        return mended != line and _parses_past(number, [*lines[: number - 1], mended])

    fixes = [fix for *edit, fix in _MENDS if len(line) <= LONGEST_LINE and mends(*edit)]
    fixes += [fix for start, fix in _OTHERWISE.items() if str(error).startswith(start)]
    cause = str(error).partition(" (at ")[0]
    return f"line {number} is not valid TOML ({cause}): {line.strip()[:100]} <- {fixes[0]}"


def _line_of(error: tomllib.TOMLDecodeError, text: str) -> int:
    found = re.search(r"\(at line (\d+), column \d+\)$", str(error))
    return int(found[1]) if found else text.count("\n") + 1


def _parses_past(number: int, lines: list[str]) -> bool:
    """A list may still be open after these lines, which is a fault only at the end."""
    text = "\n".join(lines) + "\n"
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        return _line_of(error, text) > number
    except (RecursionError, ValueError):
        return False
    return True
