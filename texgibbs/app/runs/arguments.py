"""From the command line's words to Hydra's overrides."""

import re
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Quote, QuotedString
from hydra.errors import OverrideParseException

from texgibbs.app.reports.notes import note
from texgibbs.app.runs.config_files import SUFFIXES, as_text, find_file, read_yaml, register_file
from texgibbs.app.settings.experiments import EXPERIMENTS
from texgibbs.app.settings.keys import KEYS
from texgibbs.errors import InputError, guess
from texgibbs.files import expanded

FLAGS_WITH_VALUE = {
    *("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"),
    *("--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"),
}
FLAGS = {
    *("--help", "-h", "--hydra-help", "--version", "--resolve", "--run", "-r"),
    *("--multirun", "-m", "--shell-completion", "-sc"),
}
LONG_FORMS = {
    "-cp": "--config-path",
    "-cn": "--config-name",
    "-cd": "--config-dir",
    "-m": "--multirun",
}
NAMES = {"experiment", "config", *KEYS}
OTHER_SPELLINGS = {"o": "out", "output": "out"}
OVERRIDE = re.compile(r"[+~]{0,2}[A-Za-z_][\w./@]*=|~[A-Za-z_][\w./@]*$", re.ASCII)
PATHS = {"out", "resume", "config", *(key for key, each in KEYS.items() if each.metadata["path"])}
NUMBER = re.compile(r"[\d._eE+-]+")
SIDES = re.compile(r"\d+(\s*[xX×]\s*\d+)+")


def hydra_arguments(words: list[str]) -> list[str]:
    """Flags first, then the overrides, with the positional image as one of them."""
    flags, overrides, images = _sorted(words)
    overrides = [_checked(_with_sides(each, "--multirun" in flags)) for each in overrides]
    files = [each for each in images if Path(each).suffix.lower() in SUFFIXES]
    images = [each for each in images if each not in files]
    keys = {each.partition("=")[0] for each in overrides}
    if len(images) + ("image" in keys) > 1:
        raise InputError(
            f"Give one image, not also {images[-1]!r}. Settings are written key=value, and a sweep "
            "over images is -m image=a.png,b.png."
        )
    overrides += [f"image={quoted(str(expanded(each).absolute()))}" for each in images]
    overrides = _with_files(flags, overrides, files)
    # The arguments of a user's `_target_` cannot be in the config beforehand.
    overrides = [re.sub(r"^(?=(energy|filters)\.)", "++", each) for each in overrides]
    if "resume" in keys:
        overrides.append("hydra.run.dir=${resume}")
    elif "model" in keys and not any(re.match("(experiment|task|image)=", o) for o in overrides):
        note("A model is given and no experiment, so this is experiment=sample.")
        overrides.append("experiment=sample")
    return [word for pair in flags.items() for word in pair if word is not None] + overrides


def quoted(text: str) -> str:
    """`text` as a value that Hydra hands over unchanged."""
    return QuotedString(as_text(text), Quote.single).with_quotes()


def for_shell(key: str, text: str) -> str:
    """What to type at a shell to give `key` that text."""
    return '"' + re.sub(r'([$"`\\])', r"\\\1", f"{key}={quoted(text)}") + '"'


def _sorted(words: list[str]) -> tuple[dict[str, str | None], list[str], list[str]]:
    """Hydra's flags with their values, the overrides, and the other words."""
    flags: dict[str, str | None] = {}
    overrides, others, left = [], [], list(words)
    while left:
        word = left.pop(0)
        if _exists(word) or not (word.startswith("-") or OVERRIDE.match(word)):
            others.append(word)
        elif not word.startswith("-"):
            overrides.append(word)
        else:
            flag, equals, value = word.partition("=")
            left[:0] = [value] if equals else []
            key = flag.lstrip("-").replace("-", "_")
            if (key := OTHER_SPELLINGS.get(key, key)) in NAMES:
                overrides.append(_from_flag(key, left))
            else:
                flag = _hydra_flag(flag)
                valued = flag in FLAGS_WITH_VALUE and left and not left[0].startswith("-")
                flags[LONG_FORMS.get(flag, flag)] = left.pop(0) if valued else None
    return flags, overrides, others


def _from_flag(key: str, left: list[str]) -> str:
    """`--key value` as an override. It takes the value from `left`."""
    about = KEYS.get(key)
    if about and about.type == bool | None and left[:1] not in (["true"], ["false"]):
        return f"{key}=true"
    if not left or OVERRIDE.match(left[0]) or left[0].startswith("--"):
        raise InputError(f"{key} needs a value; write {key}=VALUE.")
    value = left.pop(0)
    return f"{key}={quoted(value) if key in PATHS and not NUMBER.fullmatch(value) else value}"


def _hydra_flag(flag: str) -> str:
    """The flag of Hydra's that `flag` is, or is short for."""
    known = FLAGS | FLAGS_WITH_VALUE
    found = [flag] if flag in known else [each for each in known if each.startswith(flag)]
    if len(found) != 1:
        near = guess(flag.lstrip("-"), NAMES) or guess(flag, known)
        raise InputError(f"There is no flag {flag}; settings are written key=value.{near}")
    return found[0]


def _with_sides(override: str, sweep: bool) -> str:
    """`size=64x96` as a list. So too `size=64,96`, unless it is a sweep over two sizes."""
    key, _, value = override.partition("=")
    if key != "size":
        return override
    if not sweep and re.fullmatch(r"\(?\d+(,\s*\d+)+\)?", value):
        return f"size=[{value.strip('()')}]"
    return "size=" + SIDES.sub(lambda sides: f"[{re.sub(r'[xX×]', ',', sides[0])}]", value)


def _with_files(flags: dict[str, str | None], overrides: list[str], files: list[str]) -> list[str]:
    """The overrides, with any file of settings among them turned into an experiment."""
    given = {key: value for key, _, value in (each.partition("=") for each in overrides)}
    folder = flags.get("--config-dir")
    experiments = _choices(given["experiment"]) if "experiment" in given else []
    names = [
        register_file(file) if file and name not in EXPERIMENTS else name
        for name in experiments
        for file in [folder and find_file(Path(folder, "experiment", name))]
    ]
    paths = [*files, *(_choices(given["config"]) if "config" in given else []), *_primary(flags)]
    if len(paths) > 1 and "--multirun" not in flags:
        raise InputError(f"Give one config, not also {paths[-1]!r}; or add -m to run each.")
    if paths and len(names) > 1:
        raise InputError("A config takes one experiment; sweep over the configs instead.")
    if paths:
        names = [register_file(Path(each), names[0] if names else None) for each in paths]
    if names == experiments:
        return overrides
    others = [each for each in overrides if not re.match("(experiment|config)=", each)]
    return [f"experiment={','.join(names)}", *others]


def _primary(flags: dict[str, str | None]) -> list[str]:
    """The file that Hydra's own flags name, if it holds settings alone. Those flags are removed."""
    flag = "--config-path" if "--config-path" in flags else "--config-dir"
    if not flags.get(flag) or (flag == "--config-dir" and "--config-name" not in flags):
        return []
    file = find_file(Path(str(flags[flag]), flags.get("--config-name") or "config"))
    if file is None or "hydra" in read_yaml(file):
        return []
    flags.pop("--config-path", None)
    flags.pop("--config-name", None)
    return [str(file)]


def _choices(value: str) -> list[str]:
    """The one or, in a sweep, the several texts that an override's value stands for."""
    parsed: Any = OverridesParser.create().parse_override(f"key={value}")._value
    each = parsed.list if isinstance(parsed, ChoiceSweep) else [parsed]
    texts = [one.text if isinstance(one, QuotedString) else str(one) for one in each]
    return [text.replace("\\${", "${") for text in texts]


def _exists(word: str) -> bool:
    try:
        return Path(word).is_file()
    except OSError:  # too long for a name, as a designed histogram may be
        return False


def _checked(override: str) -> str:
    key, _, value = override.partition("=")
    if key in ("ignore", "outside"):  # these take values too; the shell has taken a colour's quotes
        override = re.sub(r"(?<=[=\[,])#[0-9a-fA-F]{6}(?=[,\]]|$)", r"'\g<0>'", override)
    elif key in PATHS and NUMBER.fullmatch(value):  # Hydra would take the folder 0.10 for 0.1
        override = f"{key}={quoted(value)}"
    try:
        OverridesParser.create().parse_overrides([override])
    except OverrideParseException:
        if key == "config":  # Hydra never sees it
            return f"config={quoted(value)}"
        if value.count("[") != value.count("]"):
            raise InputError(
                f"The list in {override} is not closed; write it without spaces, as in [64,96]."
            ) from None
        raise InputError(
            f"Hydra cannot parse {override}. If the value is a path or text, write "
            f"{for_shell(key, value)} "
            "with both pairs of quotes; in a list, quote each item."
        ) from None
    return override
