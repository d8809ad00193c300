"""The JSON Schema of report.json."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from qcabench.result.run_result import Result
from qcabench.storage import Record


@cache
def report_schema() -> dict[str, Any]:
    """It describes each key, and allows those that later releases may add."""
    schema = Result.model_json_schema(mode="serialization", schema_generator=_Described)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "qcabench report"}


class _Described(GenerateJsonSchema):
    """Pydantic can read the fields' docstrings itself, but does so on import, which every command would wait for."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        found = super().model_schema(schema)
        del found["additionalProperties"]
        for record in (each for each in schema["cls"].__mro__ if issubclass(each, Record)):
            for field, text in pairwise(ast.parse(inspect.getsource(record)).body[0].body):  # type: ignore[attr-defined]
                if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                    described = found["properties"].get(ast.unparse(field.target), {})
                    described["description"] = inspect.cleandoc(ast.literal_eval(text.value))
        return found
