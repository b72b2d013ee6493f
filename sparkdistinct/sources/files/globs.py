"""Globs: `*`, `?`, `[a-c]`, `{a,b}`, and `**` for any number of folders."""

import re

_INNERMOST_BRACES = re.compile(r"\{([^{}]*)\}")
_TOKEN = re.compile(r"(?<![^/])\*\*(?:/|$)|\[[!^]?\]?[^]/]*\]|.", re.DOTALL)


def alternatives(glob: str) -> list[str]:
    """Return the globs without braces that together match the same."""
    if not (found := _INNERMOST_BRACES.search(glob)):
        return [glob]
    choices = (glob[: found.start()] + each + glob[found.end() :] for each in found[1].split(","))
    return list(dict.fromkeys(plain for choice in choices for plain in alternatives(choice)))


def regex(glob: str) -> str:
    """Return the regular expression for a glob without braces."""
    wild = {"**/": "(?:[^/]+/)*", "**": ".*", "*": "[^/]*", "?": "[^/]"}

    def translate(token: str) -> str:
        if token[0] != "[" or len(token) < 3:
            return wild.get(token) or re.escape(token)
        is_negated = token[1] in "!^"
        members = re.escape(token[1 + is_negated : -1]).replace(r"\-", "-")
        return f"[{'^/' * is_negated}{members}]"

    return "".join(map(translate, _TOKEN.findall(glob)))


def above_any_depth(glob: str) -> str:
    """Return the part before the first `**`, which any file system's own globbing can expand."""
    return re.split(r"/\*\*(?:/|$)", glob)[0]


def escaped(path: str) -> str:
    """Return the glob that Hadoop matches with this path alone."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)
