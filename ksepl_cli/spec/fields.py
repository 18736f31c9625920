"""The kinds of value in a config, and pydantic's complaints put into a user's words."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from ksepl_cli.equation.expressions import Expression, number
from ksepl_cli.equation.terms import parse_term
from ksepl_cli.spec.document import Document, Key
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, defer_build=True)


class Refusal(InputError):
    """Raised by a validator to blame a key below the one that it validates."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = tuple(key.split("."))


@contextmanager
def blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Refusal(".".join([key, *getattr(error, "key", ())]), str(error)) from None


def _whole(value: object) -> int:
    result = number(value)
    if not result.is_integer():
        raise InputError(f"{excerpt(value)} is not a whole number. Write one.")
    return value if isinstance(value, int) else int(result)


def _text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


def formula_in(*variables: str) -> AfterValidator:
    return AfterValidator(lambda text: Expression(text, variables).text)


def by_term(given: object, value_of: Callable[[Any], Any] = number) -> dict[str, Any]:
    """The same mapping under each term's standard name."""
    if not isinstance(given, dict):
        raise InputError("expected terms with their values. Write them as {u_xx: 1, u*u_x: 1}.")
    if len(given) > limits.TERMS:
        raise InputError(f"{len(given)} terms are past the limit of {limits.TERMS}. Use fewer.")
    values = {}
    for text, value in given.items():
        try:
            name = parse_term(text).name
            if name in values:
                raise InputError(f"this is {name} a second time. Keep one of the two.")
            values[name] = value_of(value)
        except InputError as error:
            raise Refusal(text, str(error)) from None
    return values


def items(given: Any) -> list[str]:
    """The entries of a list, of text such as ``a,b``, or of a list of such texts."""
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return [item.strip() for text in texts for item in str(text).split(",") if item.strip()]


def _or_text(kind: str) -> dict[str, Any]:
    return {"anyOf": [{"type": kind}, {"type": "string"}]}


Number = Annotated[float, BeforeValidator(lambda value: number(value)), WithJsonSchema(_or_text("number"))]
Whole = Annotated[int, BeforeValidator(_whole), WithJsonSchema(_or_text("integer"))]
Text = Annotated[str, BeforeValidator(_text), WithJsonSchema(_or_text("number"))]
ByTerm = Annotated[
    dict[str, float],
    BeforeValidator(by_term),
    WithJsonSchema({"type": "object", "additionalProperties": _or_text("number")}),
]

ByName = dict[str, Number]


def one_or_each(kind: Any) -> Any:
    """A value for all space axes, or a list with one for each."""
    one = TypeAdapter(kind, config=ConfigDict(defer_build=True))
    each = TypeAdapter(Annotated[list[kind], Field(min_length=1, max_length=3)], config=ConfigDict(defer_build=True))
    single = _or_text("number")
    return Annotated[
        Any,
        AfterValidator(lambda given: (each if isinstance(given, list | tuple) else one).validate_python(given)),
        WithJsonSchema({"anyOf": [*single["anyOf"], {"type": "array", "items": single}]}),
    ]


Model = TypeVar("Model", bound=Section)


def _keys_at(model: type[Section], key: Key) -> list[str]:
    for part in key:
        annotation = model.model_fields[str(part)].annotation
        model = next(kind for kind in (annotation, *get_args(annotation)) if hasattr(kind, "model_fields"))  # type: ignore[assignment]
    return list(model.model_fields)


def _explain(model: type[Section], problem: Any) -> tuple[Key, str]:
    key, given, context = problem["loc"], problem["input"], problem.get("ctx", {})
    match problem["type"]:
        case "value_error":
            return key + getattr(context["error"], "key", ()), str(context["error"])
        case "extra_forbidden":
            return key, f"unknown key. {suggest(str(key[-1]), _keys_at(model, key[:-1]))}"
        case "missing":
            return key, "is missing. Add it; `ksepl schema` describes every key."
        case "literal_error":
            choices = [choice.strip("'") for choice in context["expected"].replace(" or ", ", ").split(", ")]
            return key, f"{excerpt(given)} is not a choice. {suggest(str(given), choices)}"
        case "model_type" | "dict_type":
            return key, f"expected 'key: value' pairs, not {excerpt(given)}. Write them as {{key: value}}."
        case "less_than_equal":
            return key, f"{excerpt(given)} is past the limit of {context['le']}. Lower it."
    return key, f"{excerpt(given)} does not fit. {problem['msg'].replace('Input should', 'It should')}."


def validate(model: type[Model], document: Document) -> Model:
    """``document`` as a ``model``, or an InputError that gives each problem's file, line and cure."""
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key is reported as unknown and again as missing. The first of the two is the useful one.
    misspelt = {problem["loc"][:-1] for problem in problems if problem["type"] == "extra_forbidden"}
    problems = [problem for problem in problems if problem["type"] != "missing" or problem["loc"][:-1] not in misspelt]
    raise InputError("\n".join(str(document.error(*_explain(model, problem))) for problem in problems[:10]))
