"""Reading experiment files."""

import re
import tomllib
import unicodedata
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from mtrl.basics.errors import InputError
from mtrl.basics.files import FORMAT_VERSION, check_format_version, read_text
from mtrl.basics.limits import MAX_EXPERIMENT_BYTES
from mtrl.basics.options import Count, Group, Seconds, declared
from mtrl.basics.ranges import Range, is_number, read_range
from mtrl.basics.text import printable
from mtrl.experiments import lists
from mtrl.experiments.earlier_formats import problem_as_begun, settings_as_begun
from mtrl.experiments.recipes import kind_of
from mtrl.experiments.variant_names import names_in
from mtrl.tasks.options import ControlOptions, FamilyOptions
from mtrl.tasks.suites.options import SuiteOptions
from mtrl.training.options import RunOptions
from mtrl_solvers.validation import unknown_name


def _listed(read: Callable[[str, str], list[Any]]) -> BeforeValidator:
    """A list may also be one value, or text as on the command line."""

    def as_list(value: Any) -> Any:
        if isinstance(value, str):
            return read(value, "the list")
        return value if isinstance(value, list) else [value]

    return BeforeValidator(as_list)


def _number_or_range(value: Any) -> Any:
    if not (is_number(value) or isinstance(read_range(value, "it"), Range)):
        raise ValueError(f'it should be a valid number, or a range such as "8..12", not {value!r}')
    return value


_NumberOrRange = Annotated[Any, BeforeValidator(_number_or_range)]
_EarlierVersion = Annotated[int, Field(ge=1, lt=FORMAT_VERSION)]
_Names = Annotated[list[str], _listed(lambda text, _: lists.words(text))]
_Solvers = Annotated[list[str], _listed(lambda text, _: names_in(text))]


class _Table(BaseModel):
    """Types only, of the keys that are not options or that have a notation of their own."""

    model_config = ConfigDict(extra="forbid", strict=True)


class _Control(_Table):
    name: str | None = None
    hidden: Annotated[list[int], _listed(lists.values)] | None = None


class _Poles(_Control):
    poles: Annotated[list[_NumberOrRange], _listed(lists.values)]
    start_angle: _NumberOrRange | None = None
    physics: dict[str, Any] | None = None


class _Environments(_Control):
    env: _Names
    vary: dict[str, Annotated[list[Any], _listed(lists.values)]] | None = None
    tasks: list[dict[str, Any]] | str | None = None
    keywords: dict[str, Any] | None = None
    folder: str | None = None
    robot_digest: str | None = None
    wrappers: Annotated[list[str], _listed(lambda text, _: [text])] | None = None
    defaults: _EarlierVersion | None = None


class _Suite(_Table):
    suite: str
    number: Annotated[list[int], _listed(lists.ranges)] | None = None


class _Python(_Table):
    python: str
    tasks: list[str]
    bounds_and_options: str
    robot_digest: str | None = None
    defaults: _EarlierVersion | None = None


class _File(_Table):
    format_version: int | None = None
    solvers: _Solvers | None = None
    problems: list[dict[str, Any]] | None = None
    settings: dict[str, Any] | None = None
    versions: dict[str, str] | None = None


def _with_options(
    model: type[_Table], *classes: type, without: Group | None = None
) -> type[_Table]:
    keys: dict[str, Any] = {}
    for name, option in declared(*classes).items():
        kind = str if option.kind is Any else option.kind
        if kind in (Count, Seconds):
            kind = Annotated[kind, BeforeValidator(partial(option.checked, "it"))]
        if name not in model.model_fields and option.group != without:
            keys[name] = (kind | None, None)
    return create_model(model.__name__, __base__=model, **keys)


_FILE = _with_options(_File, RunOptions)
_MODELS: dict[str, type[_Table]] = {
    "poles": _with_options(_Poles, ControlOptions, without=Group.ENVIRONMENTS),
    "env": _with_options(_Environments, ControlOptions, FamilyOptions, without=Group.POLES),
    "suite": _with_options(_Suite, SuiteOptions),
    "python": _Python,
}
_OF_FLAGS = {"solver": "solvers", "wrapper": "wrappers", "keyword": "keywords"}
_STRING_OR_COMMENT = "|".join(
    [
        r'"""(?:\\[\s\S]|[^\\])*?"{3,5}',
        r"'''[\s\S]*?'{3,5}",
        r'"(?:\\.|[^"\\\n])*+"?',
        "'[^'\n]*+'?",
        "#.*",
    ]
)


def read_experiment(path: Path) -> dict[str, Any]:
    """The keys that a file sets, with their types checked."""
    text = _with_plain_spaces(read_text(path, MAX_EXPERIMENT_BYTES, code_page="cp1252"))
    try:
        raw = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_culprit(text, error)}") from None
    if not raw:
        raise InputError(f"{path} is empty")
    for key, numbers in re.findall(r"(?m)^[^#\n]*?([\w.]+) *= *\[([-\d, ]+)\]", text):
        lists.check_decimal_commas(numbers, f"{path}: {key}")
    check_format_version(raw.get("format_version", FORMAT_VERSION), path)
    table = _validated(_FILE, raw, f"{path}: ")
    for index, problem in enumerate(table.get("problems", [])):
        place = f"{path}: problems[{index}]"
        table["problems"][index] = _validated(
            _MODELS[kind_of(problem, place)], problem, f"{place}."
        )
        if isinstance(listed := problem.get("tasks"), str):  # a table beside this file
            table["problems"][index]["tasks"] = str(path.parent / listed)
    if "format_version" in table and "problems" in table:
        version = table["format_version"]
        table["problems"] = [problem_as_begun(each, version) for each in table["problems"]]
    if "settings" in table and table.keys() & {"format_version", "versions"}:  # a run wrote it
        table["settings"] = settings_as_begun(table["settings"])
    return {key: table[key] for key in table if key not in ("format_version", "versions")}


def _with_plain_spaces(text: str) -> str:
    """Text that is pasted from a page has no-break and invisible spaces. Strings keep theirs."""

    def plain(found: re.Match[str]) -> str:
        return found["kept"] or ("" if found["invisible"] else " ")

    odd = r"(?P<invisible>[\u200b-\u200f\u2060\ufeff])|(?![\0-\x7f])\s"
    return re.sub(rf"(?P<kept>{_STRING_OR_COMMENT})|{odd}", plain, text)


def _culprit(text: str, error: Exception) -> str:
    """The line, and a character in it that only looks like one of TOML's."""
    if not (where := re.search(r"at line (\d+), column (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(where[1]) - 1]
    said, character = f": {printable(line.strip())[:80]}", line[int(where[2]) - 1 :][:1]
    if character.isascii():
        return said
    return f"{said}; retype the {unicodedata.name(character, 'character').lower()} in plain text"


def _by_own_names(model: type[_Table], table: dict[str, Any], place: str) -> dict[str, Any]:
    """A key may also be spelt as its flag is, such as `solver` or `init-from`."""
    renamed, spelt = {}, dict[str, str]()
    for key, value in table.items():
        plain = key.replace("-", "_")
        names = (plain, _OF_FLAGS.get(plain))
        name = next((each for each in names if each in model.model_fields), None) or key
        if spelt.setdefault(name, key) != key:
            raise InputError(f"{place}{key}: {spelt[name]} is the same key; keep one of them")
        renamed[name] = value
    return renamed


def _validated(model: type[_Table], table: dict[str, Any], place: str) -> dict[str, Any]:
    table = _by_own_names(model, table, place)
    try:
        return model.model_validate(table).model_dump(exclude_unset=True)
    except ValidationError as error:
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in first["loc"])
    if first["type"] == "extra_forbidden":
        problem = str(unknown_name("key", first["loc"][-1], model.model_fields))
    elif first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        problem = "it is missing"
    else:
        problem = f"{first['msg'].replace('Input', 'it')}, not {first['input']!r}"
    raise InputError(f"{place}{steps[1:]}: {problem}")
