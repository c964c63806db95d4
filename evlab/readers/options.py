"""The settings of the table readers. Each field is a study key and, with dashes, a command flag."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

DateOrder = Literal["dmy", "mdy", "ymd"]


class TableOptions(BaseModel):
    """What a file may leave open about its own layout."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    sheet: str | None = Field(None, description="the sheet of a workbook, or the key of the rows in a JSON file")
    encoding: str | None = Field(None, description="the text encoding, such as cp1250 or cp949")
    decimal: Literal[".", ","] | None = Field(None, description="the decimal mark")
