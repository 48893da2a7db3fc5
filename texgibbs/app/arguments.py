"""From the command line's words to Hydra's overrides."""

import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import OverrideParseException

from texgibbs.errors import InputError

FLAGS_WITH_VALUE = {
    *("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"),
    *("--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"),
}
OVERRIDE = re.compile(r"[+~]{0,2}[A-Za-z_][\w./@]*=|~[A-Za-z_][\w./@]*$", re.ASCII)


def hydra_arguments(words: list[str]) -> list[str]:
    """Flags first, then the overrides, with the positional image as one of them."""
    flags, overrides, images = [], [], []
    remaining = iter(words)
    for word in remaining:
        if word in FLAGS_WITH_VALUE:
            flags += [word, *(value for value in [next(remaining, None)] if value is not None)]
        elif word.startswith("-") and not _exists(word):
            flags.append(word)
        elif OVERRIDE.match(word) and not _exists(word):
            overrides.append(_checked(word))
        else:
            images.append(word)
    keys = {each.partition("=")[0] for each in overrides}
    if len(images) + ("image" in keys) > 1:
        raise InputError(
            f"Give one image, not also {images[-1]!r}. Settings are written key=value, and a sweep "
            "over images is -m image=a.png,b.png."
        )
    overrides += [f"image={quoted(str(Path(each).expanduser().absolute()))}" for each in images]
    if "resume" in keys:
        overrides.append("hydra.run.dir=${resume}")
    return flags + overrides


def quoted(text: str) -> str:
    """`text` as a value that Hydra hands over unchanged."""
    escaped = re.sub(r"(\\*)\$\{", lambda match: match[1] * 2 + r"\${", text)
    return QuotedString(escaped, Quote.single).with_quotes()


def for_shell(key: str, text: str) -> str:
    """What to type at a shell to give `key` that text."""
    return '"' + re.sub(r'([$"`\\])', r"\\\1", f"{key}={quoted(text)}") + '"'


def _exists(word: str) -> bool:
    try:
        return Path(word).is_file()
    except OSError:  # too long for a name, as a designed histogram may be
        return False


def _checked(override: str) -> str:
    try:
        OverridesParser.create().parse_overrides([override])
    except OverrideParseException:
        key, _, value = override.partition("=")
        raise InputError(
            f"Hydra cannot parse {override}. If the value is a path or text, write "
            f"{for_shell(key, value)} "
            "with both pairs of quotes; in a list, quote each item."
        ) from None
    return override
