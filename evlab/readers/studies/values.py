"""The kinds of value and of table that a study file holds."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator

# What pandas reads from a table as a number, a switch or a gap.
_NOT_TEXT = re.compile(
    r"(?i:(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|true|false)"
    r"|#N/A|#N/A N/A|#NA|1\.#IND|1\.#QNAN|<NA>|N/A|NA|NULL|NaN|None|n/a|nan|null",
    re.ASCII,
)


def list_of(length: int, what: str) -> BeforeValidator:
    """Require a list of this length."""

    def check(value: Any) -> Any:
        if not isinstance(value, list) or len(value) != length:
            found = f"has {len(value)} values" if isinstance(value, list) else "is not a list"
            raise ValueError(f"{found}. Give {what}.")
        return value

    return BeforeValidator(check)


def _bus(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must be a bus's number, or its name in quotes.")
    return str(value)


def _plain_name(name: str) -> str:
    """A name has to come back from a CSV file as the same text, in pandas and in a spreadsheet."""
    if not name or name != name.strip() or not name.isprintable() or len(name) > 60:
        raise ValueError("must be 1 to 60 printable characters, with no space at either end.")
    if name[0] in "=+-@'" or _NOT_TEXT.fullmatch(name):
        raise ValueError(
            f'"{name}" would be read from a table as a number, a gap or a formula. Use a name such as "EV1".'
        )
    return name


Number = Annotated[float, Field(strict=True, allow_inf_nan=False, le=1e9)]
Size = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Text = Annotated[str, Field(strict=True, min_length=1, pattern=r"^[^\x00]*$")]
Bus = Annotated[str, BeforeValidator(_bus)]
Name = Annotated[str, Field(strict=True), AfterValidator(_plain_name)]


class Keys(BaseModel):
    """A table of the study file."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file sets."""
        return self.model_dump(exclude_unset=True)


class FileKeys(BaseModel):
    """A table that also takes a file reader's options. Those may be spelt loosely: a date with or without quotes."""

    model_config = ConfigDict(defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _no_switch_for_a_number(cls, value: Any, info: Any) -> Any:
        if isinstance(value, bool) and "bool" not in str(cls.model_fields[info.field_name].annotation):
            raise ValueError("cannot be true or false.")
        return value

    def options(self, kind: type[BaseModel]) -> dict[str, Any]:
        """The keys that were given and belong to a reader."""
        return {key: getattr(self, key) for key in kind.model_fields if key in self.model_fields_set}
