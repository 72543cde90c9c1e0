"""One root error, and a child for each thing a caller would do differently."""


class BeamloopError(Exception):
    """Anything Beamloop raises on purpose. The message is written for the user."""


class InputError(BeamloopError, ValueError):
    """An argument or a file is wrong. Commands exit with status 2."""


class BenchError(BeamloopError):
    """The bench refused, misbehaved or is not the one configured. Commands exit with status 1."""


class LinkError(BenchError):
    """The bench did not answer, even after retries. Connecting again may mend it."""


def not_safe(fault: BeamloopError) -> BenchError:
    """The error for a `safe` that failed with `fault`."""
    return BenchError(f"the bench did not confirm that it is safe; check the transmitters: {fault}")


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for a feature whose optional packages are not installed."""
    return InputError(
        f"{purpose} needs the '{extra}' extra; in the Beamloop checkout, run: "
        f'pip install ".[{extra}]"'
    )
