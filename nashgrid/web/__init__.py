"""Markets that people play in a browser. It needs the extra `web`."""

from importlib.util import find_spec

from mechanisms.errors import InputError

if _missing := [name for name in ("starlette", "uvicorn", "segno") if find_spec(name) is None]:
    raise InputError(
        f"web pages need the extra `web`, and {_missing[0]} is not installed; "
        'in a clone of nashgrid, run: pip install ".[web]"'
    )
