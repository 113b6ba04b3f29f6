"""Options that several public functions pass on to one kernel."""

from .errors import InputError


def riccati_options(algorithm: str) -> dict[str, bool]:
    """The Riccati kernel's options for the public keyword `algorithm`."""
    if algorithm not in ("auto", "schur"):
        raise InputError(f'algorithm must be "auto" or "schur", found {algorithm!r}')
    return {"schur": algorithm == "schur"}
