"""A list of ids as one parameter of a statement.

With `IN (?, ?, ...)` the statement's text changes with the list's length, and so has to be written,
parsed and planned again. For a page of tubes that took longer than running it.
"""

from typing import Any

from sqlalchemy import ARRAY, JSON, ColumnElement, Integer, bindparam
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import InstrumentedAttribute
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

_IDS = bindparam("ids", type_=JSON().with_variant(ARRAY(Integer), "postgresql"))


def among_ids(column: InstrumentedAttribute[Any]) -> ColumnElement[bool]:
    """The column is one of the list that is given as the parameter `ids`."""
    return _Among(column, _IDS)


class _Among(FunctionElement[bool]):
    # Not of type Boolean, to which SQLite's dialect would add "= 1", and so lose the index.
    inherit_cache = True


@compiles(_Among)
def _write(among: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, ids = (compiler.process(clause, **options) for clause in among.clauses)
    if compiler.dialect.name == "postgresql":
        return f"{column} = ANY({ids})"
    return f"{column} IN (SELECT value FROM json_each({ids}))"
